//! The named pipe that the host writes to. It admits one process, and takes nothing until then.

use std::io::{self, ErrorKind, IoSlice};
use std::os::windows::io::AsRawHandle;
use std::sync::Arc;

use tokio::net::windows::named_pipe::{NamedPipeServer, ServerOptions};
use tokio::sync::{SetOnce, oneshot};
use tokio::task::AbortHandle;
use windows_sys::Win32::System::Pipes::GetNamedPipeClientProcessId;

use super::handle::check;
use super::pipe::{BUFFER_BYTES, gather, random_name};

/// The runtime copies what it is given to write, so a large frame goes in pieces.
const LARGEST_WRITE: usize = 256 << 10;

pub struct Outlet {
    shared: Arc<Shared>,
    admission: AbortHandle,
}

struct Shared {
    server: NamedPipeServer,
    /// Whether the guest has connected, or never will.
    admitted: SetOnce<bool>,
}

/// The right to say who may connect.
pub struct Invitation {
    pub name: String,
    guest: oneshot::Sender<Guest>,
}

struct Guest {
    pid: u32,
    greeting: Vec<u8>,
}

impl Invitation {
    /// `greeting` is the first that the process will read.
    pub fn extend_to(self, pid: u32, greeting: Vec<u8>) {
        // If the outlet is gone, so is the pipe, and connecting fails.
        let _ = self.guest.send(Guest { pid, greeting });
    }
}

impl Outlet {
    /// Must be called on the runtime.
    pub fn open() -> io::Result<(Self, Invitation)> {
        let name = random_name();
        let server = ServerOptions::new()
            .first_pipe_instance(true)
            .max_instances(1)
            .reject_remote_clients(true)
            .out_buffer_size(BUFFER_BYTES)
            .create(&name)?;
        let shared = Arc::new(Shared { server, admitted: SetOnce::new() });
        let (guest, expected) = oneshot::channel();
        let for_task = shared.clone();
        let admission = tokio::spawn(async move {
            let admitted = match expected.await {
                Ok(guest) => admit(&for_task.server, guest).await.is_ok(),
                Err(_) => false,
            };
            if !admitted {
                // A guest that waits for its greeting must not wait forever.
                let _ = for_task.server.disconnect();
            }
            let _ = for_task.admitted.set(admitted);
        });
        Ok((Self { shared, admission: admission.abort_handle() }, Invitation { name, guest }))
    }

    pub fn try_write(&self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        match self.shared.admitted.get() {
            None => Err(ErrorKind::WouldBlock.into()),
            Some(false) => Err(ErrorKind::NotConnected.into()),
            Some(true) => self.shared.server.try_write(&gather(parts, LARGEST_WRITE)),
        }
    }

    pub async fn writable(&self) {
        if *self.shared.admitted.wait().await {
            let _ = self.shared.server.writable().await;
        }
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        self.admission.abort();
    }
}

async fn admit(server: &NamedPipeServer, guest: Guest) -> io::Result<()> {
    server.connect().await?;
    // Any process can list the names of pipes, so knowing the name proves nothing.
    while client_of(server).ok() != Some(guest.pid) {
        server.disconnect()?;
        server.connect().await?;
    }
    let mut unsent = &guest.greeting[..];
    while !unsent.is_empty() {
        server.writable().await?;
        match server.try_write(unsent) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            result => unsent = &unsent[result?..],
        }
    }
    Ok(())
}

fn client_of(server: &NamedPipeServer) -> io::Result<u32> {
    let mut pid = 0;
    // SAFETY: the pipe is open, and `pid` is a valid place for the result.
    check(unsafe { GetNamedPipeClientProcessId(server.as_raw_handle(), &mut pid) })?;
    Ok(pid)
}
