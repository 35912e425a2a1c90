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

/// Tokio copies what it is given to write, so a large frame goes in pieces.
const LARGEST_WRITE: usize = 256 << 10;

pub struct PipeWriter {
    shared: Arc<Shared>,
    admission: AbortHandle,
}

struct Shared {
    server: NamedPipeServer,
    /// Whether the expected client has connected, or never will.
    admitted: SetOnce<bool>,
}

/// The right to say who may connect.
pub struct PendingConnection {
    pub name: String,
    client: oneshot::Sender<ExpectedClient>,
}

struct ExpectedClient {
    pid: u32,
    first_message: Vec<u8>,
}

impl PendingConnection {
    /// `first_message` is the first that the process will read.
    pub fn expect_client(self, pid: u32, first_message: Vec<u8>) {
        // If the writer is gone, so is the pipe, and connecting fails.
        let _ = self.client.send(ExpectedClient { pid, first_message });
    }
}

impl PipeWriter {
    /// Must be called on the I/O thread.
    pub fn open() -> io::Result<(Self, PendingConnection)> {
        let name = random_name();
        let server = ServerOptions::new()
            .first_pipe_instance(true)
            .max_instances(1)
            .reject_remote_clients(true)
            .out_buffer_size(BUFFER_BYTES)
            .create(&name)?;
        let shared = Arc::new(Shared { server, admitted: SetOnce::new() });
        let (client, expected) = oneshot::channel();
        let for_task = shared.clone();
        let admission = tokio::spawn(async move {
            let admitted = match expected.await {
                Ok(client) => admit(&for_task.server, client).await.is_ok(),
                Err(_) => false,
            };
            if !admitted {
                // A client that waits for its first message must not wait forever.
                let _ = for_task.server.disconnect();
            }
            let _ = for_task.admitted.set(admitted);
        });
        Ok((
            Self { shared, admission: admission.abort_handle() },
            PendingConnection { name, client },
        ))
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

impl Drop for PipeWriter {
    fn drop(&mut self) {
        self.admission.abort();
    }
}

async fn admit(server: &NamedPipeServer, client: ExpectedClient) -> io::Result<()> {
    server.connect().await?;
    // Any process can list the names of pipes, so knowing the name proves nothing.
    while client_of(server).ok() != Some(client.pid) {
        server.disconnect()?;
        server.connect().await?;
    }
    let mut unsent = &client.first_message[..];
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
