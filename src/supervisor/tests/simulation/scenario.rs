//! What a simulated history is made of. Limits are small, so that short histories reach them.

use proptest::prelude::*;
use proptest::sample::select;

use crate::supervisor::config::RestartPolicy;
use crate::supervisor::{Config, ReloadKind, Route};
use crate::time::Span;
use crate::transport::flags::{HAS_INPUT, REPEATS_INPUT};

pub const KEYS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    Worker,
    Pool,
    Keys,
}

#[derive(Debug)]
pub struct Scenario {
    pub config: Config,
    pub steps: Vec<Step>,
    pub finale: Conduct,
}

/// Picks from whatever candidates there are when the step is played.
pub type Pick = usize;

#[derive(Debug, Clone)]
pub enum Step {
    Send {
        key: usize,
        terms: Terms,
    },
    /// It also releases a lease.
    Abort(Pick),
    SendInLease(Pick, Terms),
    Credit(Pick),
    /// A source gives a chunk, perhaps to an attempt that is over.
    GiveInput(Pick),
    /// The host answers a worker, perhaps one that is gone.
    AnswerHostCall(Pick),
    /// A call's middleware is done.
    Supply(Pick),
    Start {
        key: usize,
    },
    Stacks {
        key: usize,
    },
    Reload {
        key: usize,
        slot: Option<usize>,
        kind: ReloadKind,
    },
    Close {
        key: usize,
        drain: bool,
    },
    /// The host begins to shut down, and leaves its groups this long.
    HostShutdown(Span),
    /// One worker does one thing. The host hears of it at once, or with its next read.
    Worker {
        who: Pick,
        deed: Deed,
        heard: bool,
    },
    /// Every worker loads, starts what it has, and is heard.
    Bustle,
    /// Many plain calls that end at once, which leads to offers.
    Burst {
        key: usize,
        terms: Terms,
    },
    /// An event from a generation that has ended.
    Late {
        who: Pick,
        what: Pick,
    },
    Measured {
        who: Pick,
        resident_bytes: u64,
    },
    Pass(Span),
    ExtendDeadlines(Pick, Span),
}

#[derive(Debug, Clone, Copy)]
pub struct Terms {
    pub route: Route,
    pub priority: i8,
    pub timeout: Span,
    pub max_attempts: u32,
    pub resend_unstarted: bool,
    pub stream: bool,
    pub huge: bool,
    /// The flags of its input, if it has one.
    pub input: u8,
    pub middleware: Middleware,
    pub consumer_timeout: Span,
    /// Its handler, or its stream's consumer, waits for another call to the same workers.
    pub dependent: bool,
    /// Its handler ignores being cancelled.
    pub stubborn: bool,
    pub is_lease: bool,
}

impl Terms {
    fn of_lease(self) -> Self {
        Self {
            is_lease: true,
            max_attempts: 1,
            stream: false,
            huge: false,
            input: 0,
            middleware: Middleware::None,
            consumer_timeout: Span::FOREVER,
            ..self
        }
    }

    /// Neither a lease nor its calls keep to the order of the queue.
    pub fn is_ordinary(self) -> bool {
        !self.is_lease && !matches!(self.route, Route::Lease(_))
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Middleware {
    None,
    Slow,
    /// Another call's middleware sent it.
    Nested,
}

#[derive(Debug, Clone, Copy)]
pub enum Deed {
    /// The next thing that a healthy worker does, short of finishing a call.
    Proceed,
    Return(Pick),
    Throw(Pick),
    Yield(Pick),
    Save(Pick),
    ReadInput(Pick),
    CallHost,
    /// Its watcher answers a request for the stack, whatever its event loop does.
    TellStack {
        is_final: bool,
    },
    Block,
    Leave,
    Retire,
    Disconnect,
    /// It corrupts what the host has not read yet.
    Scribble,
    /// It writes its last start mark again.
    Repeat,
    Die,
}

/// How all workers act once the steps are over. Every call has to settle under each.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Conduct {
    Behave,
    DieLoading,
    HangLoading,
    DieBeforeStarting,
    DieInHandlers,
}

pub fn scenarios(shape: Shape) -> impl Strategy<Value = Scenario> {
    use Conduct::*;
    let finale =
        select(&[Behave, Behave, DieLoading, HangLoading, DieBeforeStarting, DieInHandlers][..]);
    (configs(shape), prop::collection::vec(steps(shape), 0..150), finale)
        .prop_map(|(config, steps, finale)| Scenario { config, steps, finale })
}

fn one_of<T: Clone + std::fmt::Debug + 'static, const N: usize>(
    values: [T; N],
) -> impl Strategy<Value = T> {
    select(values.to_vec())
}

fn configs(shape: Shape) -> impl Strategy<Value = Config> {
    let restart = (
        one_of([10, 3, 1, 0]),
        one_of([Span::millis(5000), Span::millis(200)]),
        any::<bool>(),
        0..3u64,
    )
        .prop_map(|(max_crashes, window, reset_on_success, delay)| RestartPolicy {
            max_crashes,
            window,
            reset_on_success,
            delay: Span::millis(delay * 50),
            max_delay: Span::millis(400),
        });
    let sizes = match shape {
        Shape::Pool => vec![(2, 2), (3, 3), (1, 3), (0, 2), (2, 3)],
        _ => vec![(1, 1)],
    };
    let limits = (
        select(sizes),
        one_of([usize::MAX, 1, 2]),
        one_of([usize::MAX, 1, 2]),
        one_of([usize::MAX, usize::MAX, 3, 0]),
        one_of([0, 0, 1, 2]),
        one_of([usize::MAX, usize::MAX, 3, 1]),
    );
    let spans = (
        one_of([Span::millis(2000), Span::millis(200)]),
        one_of([Span::millis(1000), Span::millis(50), Span::ZERO]),
        one_of([Span::millis(500), Span::millis(20), Span::ZERO, Span::FOREVER]),
        one_of([Span::FOREVER, Span::FOREVER, Span::millis(400)]),
        one_of([Span::FOREVER, Span::millis(300), Span::ZERO]),
        one_of([Span::millis(1000), Span::millis(50), Span::ZERO]),
    );
    let rest = (
        (restart, prop::bool::weighted(0.9)),
        any::<bool>(),
        prop::bool::weighted(0.2),
        any::<bool>(),
        prop::bool::weighted(0.6),
        any::<bool>(),
    );
    (limits, spans, rest).prop_map(
        move |(
            limits,
            spans,
            ((restart, restarts), fail_fast, memory, capture_stacks, overlap, extends_drain),
        )| {
            let ((min_workers, max_workers), groups, max_in_flight, max_queue, standby, recycle) =
                limits;
            let (
                startup_timeout,
                shutdown_timeout,
                cancel_grace,
                unresponsive_after,
                idle,
                isolate_retries,
            ) = spans;
            Config {
                min_workers,
                max_workers,
                keyed: shape == Shape::Keys,
                max_groups: if shape == Shape::Keys { groups } else { usize::MAX },
                max_in_flight,
                max_queue,
                standby,
                overlap: overlap || standby > 0,
                fail_fast: fail_fast && shape == Shape::Pool,
                capture_stacks,
                trace: false,
                restart: restarts.then_some(restart),
                spare_restart: restart,
                startup_timeout,
                shutdown_timeout,
                extends_drain,
                cancel_grace,
                unresponsive_after,
                idle_timeout: if shape == Shape::Worker { Span::FOREVER } else { idle },
                isolate_retries,
                max_memory_bytes: memory.then_some(80.0),
                recycle_memory_bytes: memory.then_some(40.0),
                recycle_messages: recycle,
            }
        },
    )
}

fn terms(shape: Shape) -> impl Strategy<Value = Terms> {
    let routes = match shape {
        Shape::Pool => {
            [Route::Any, Route::Any, Route::Affinity(1), Route::Affinity(2), Route::Slot(0)]
        }
        _ => [Route::Any; 5],
    };
    let middleware = prop_oneof![
        12 => Just(Middleware::None),
        2 => Just(Middleware::Slow),
        1 => Just(Middleware::Nested),
    ];
    let consumer_timeout = one_of([Span::FOREVER, Span::FOREVER, Span::millis(100)]);
    let habits =
        (middleware, consumer_timeout, prop::bool::weighted(0.3), prop::bool::weighted(0.3));
    let traits = (
        any::<bool>(),
        prop::bool::weighted(0.25),
        prop::bool::weighted(0.05),
        one_of([0, HAS_INPUT, HAS_INPUT | REPEATS_INPUT]),
    );
    (
        one_of(routes),
        one_of([0, 0, 1, -1]),
        one_of([Span::FOREVER, Span::FOREVER, Span::millis(500), Span::millis(30)]),
        1..4u32,
        traits,
        habits,
    )
        .prop_map(
            |(route, priority, timeout, max_attempts, (resend, stream, huge, input), habits)| {
                Terms {
                    route,
                    priority,
                    timeout,
                    max_attempts,
                    resend_unstarted: resend || max_attempts > 1,
                    stream,
                    huge,
                    input,
                    middleware: habits.0,
                    consumer_timeout: if stream { habits.1 } else { Span::FOREVER },
                    dependent: habits.2,
                    stubborn: habits.3,
                    is_lease: false,
                }
            },
        )
}

fn steps(shape: Shape) -> impl Strategy<Value = Step> {
    let key = || 0..if shape == Shape::Keys { KEYS } else { 1 };
    let pick = || 0..12usize;
    let deed = prop_oneof![
        10 => Just(Deed::Proceed),
        8 => pick().prop_map(Deed::Return),
        2 => pick().prop_map(Deed::Throw),
        2 => pick().prop_map(Deed::Yield),
        2 => pick().prop_map(Deed::Save),
        6 => pick().prop_map(Deed::ReadInput),
        2 => Just(Deed::CallHost),
        3 => one_of([Deed::Block, Deed::Leave, Deed::Disconnect, Deed::Scribble, Deed::Repeat]),
        3 => any::<bool>().prop_map(|is_final| Deed::TellStack { is_final }),
        1 => Just(Deed::Retire),
        4 => Just(Deed::Die),
    ];
    let slot = prop::option::weighted(0.3, 0..if shape == Shape::Pool { 2usize } else { 1 });
    prop_oneof![
        50 => (key(), terms(shape)).prop_map(|(key, terms)| Step::Send { key, terms }),
        4 => (key(), terms(shape)).prop_map(|(key, terms)| Step::Send { key, terms: terms.of_lease() }),
        12 => (pick(), terms(shape)).prop_map(|(pick, terms)| Step::SendInLease(pick, terms)),
        1 => one_of([Span::millis(100), Span::millis(3000)]).prop_map(Step::HostShutdown),
        6 => pick().prop_map(Step::Abort),
        3 => pick().prop_map(Step::Credit),
        12 => pick().prop_map(Step::GiveInput),
        3 => pick().prop_map(Step::AnswerHostCall),
        16 => pick().prop_map(Step::Supply),
        2 => key().prop_map(|key| Step::Start { key }),
        3 => key().prop_map(|key| Step::Stacks { key }),
        6 => (key(), slot, one_of([ReloadKind::Reload, ReloadKind::Restart]))
            .prop_map(|(key, slot, kind)| Step::Reload { key, slot, kind }),
        2 => (key(), any::<bool>()).prop_map(|(key, drain)| Step::Close { key, drain }),
        80 => (pick(), deed, prop::bool::weighted(0.7))
            .prop_map(|(who, deed, heard)| Step::Worker { who, deed, heard }),
        30 => Just(Step::Bustle),
        2 => (key(), terms(shape)).prop_map(|(key, terms)| Step::Burst { key, terms }),
        3 => (pick(), pick()).prop_map(|(who, what)| Step::Late { who, what }),
        2 => (pick(), 0..100u64)
            .prop_map(|(who, resident_bytes)| Step::Measured { who, resident_bytes }),
        20 => one_of([Span::micros(1), Span::millis(1), Span::millis(25), Span::millis(120), Span::millis(700)]).prop_map(Step::Pass),
        1 => (pick(), one_of([Span::millis(1), Span::millis(200)])).prop_map(|(who, span)| Step::ExtendDeadlines(who, span)),
    ]
}
