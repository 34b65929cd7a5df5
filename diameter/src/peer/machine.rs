//! The peer state machine of RFC 6733 §5.6.
//!
//! The RFC asks for its behaviour on the wire, not for its states. Ours are:
//!
//! | Here | In the RFC |
//! |---|---|
//! | `Closed` | Closed |
//! | `Dialling` | Wait-Conn-Ack and Wait-I-CEA; with a caller waiting, Wait-Conn-Ack/Elect and Wait-Returns |
//! | `Accepting` | R-Snd-CEA, and the in-band TLS handshake after it |
//! | `Open` | I-Open and R-Open |
//! | `Closing` | Closing |

use std::fmt;
use std::time::{Duration, Instant};

use dictionaries::base::disconnect_cause;

use super::backoff::Backoff;
use super::watchdog::{Expiry, Status, Watchdog};

/// RFC 3539 §3.4.1: Tw varies by up to this much, either way.
const JITTER: Duration = Duration::from_secs(2);
/// How long a second connection waits to see whether the first is dead.
const PROBE_TIME: Duration = Duration::from_secs(1);
/// A connection that has left a DWR unanswered this long, and has sent nothing else, gives way to a second one.
const SILENT_TIME: Duration = Duration::from_secs(3);
/// How long a DPA, or the close after it, may take.
const CLOSING_TIME: Duration = Duration::from_secs(2);
/// A connection that lasts this long has ended the run of failures.
const STABLE_TIME: Duration = Duration::from_secs(5);

const REPLACED: &str = "it connected again, and its old connection is silent";

/// How a peer stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PeerState {
    /// Not connected.
    #[default]
    Closed,
    /// It asked not to be called again, and is called only for a request that no other peer can take, or with
    /// [`recall_dormant`](crate::Config::recall_dormant) after Tc.
    Dormant,
    /// A connection is being set up.
    Connecting,
    /// Connected and answering.
    Open,
    /// Connected again after a failure; it gets requests only if no other peer can take them.
    Reopening,
    /// Connected, but it has missed a watchdog, and gets no requests.
    Suspect,
    /// A DPR was sent or received.
    Closing,
}

impl fmt::Display for PeerState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Closed => "closed",
            Self::Dormant => "dormant",
            Self::Connecting => "connecting",
            Self::Open => "open",
            Self::Reopening => "reopening",
            Self::Suspect => "suspect",
            Self::Closing => "closing",
        })
    }
}

/// A value of the Disconnect-Cause AVP.
type DisconnectCause = u32;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timers {
    /// Tw.
    pub(crate) watchdog: Duration,
    /// Tc, or `None` for a peer that we never call.
    pub(crate) reconnect: Option<Duration>,
    pub(crate) handshake: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
    /// The deadline has passed.
    Timer,
    /// R-Conn-CER: a connection came in with an acceptable CER. It is "the caller" until accepted or rejected.
    Called,
    /// R-Peer-Disc, of the caller.
    CallerLeft,
    /// I-Rcv-CEA, or our CEA has left, and any in-band TLS stands.
    Established,
    /// I-Rcv-Conn-Nack, I-Rcv-Non-CEA, or Peer-Disc of the connection that was in use or being set up.
    Lost,
    /// Any message came on the open connection.
    Message,
    Dwa,
    Dpr(DisconnectCause),
    Dpa,
    /// A request has no other peer to go to.
    Wanted,
    /// End the connection in good order.
    Disconnect(DisconnectCause),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    /// I-Snd-Conn-Req and I-Snd-CER.
    Dial,
    /// R-Snd-CEA to the caller. It replaces our own attempt.
    Accept,
    /// R-Disc.
    RejectElectionLoser,
    /// R-Reject.
    RejectDuplicate,
    SendDwr,
    SendDpr(DisconnectCause),
    /// Drop the connection that is in use or being set up.
    Close(&'static str),
}

#[derive(Debug)]
enum State {
    Closed,
    Dialling,
    Accepting,
    Open { watchdog: Watchdog, since: Instant },
    Closing,
}

#[derive(Debug)]
pub(crate) struct Machine {
    state: State,
    timers: Timers,
    /// §5.6.4: our Origin-Host is the higher.
    wins_elections: bool,
    /// When the present state's timer expires.
    expiry: Option<Instant>,
    caller: Option<Caller>,
    was_open: bool,
    /// §5.4.3: its last DPR asked us not to call.
    dormant: bool,
    /// Call it after Tc even so.
    pub(crate) recall_dormant: bool,
    /// A caller waits out `SILENT_TIME`, not `PROBE_TIME`.
    pub(crate) hold_second_connection: bool,
    /// When it was probed, if nothing has come from it since.
    silent_since: Option<Instant>,
    backoff: Backoff,
    random: fastrand::Rng,
    actions: Vec<Action>,
}

#[derive(Debug)]
struct Caller {
    /// Set once it waits on an open connection rather than on an election.
    patience: Option<Instant>,
}

impl Machine {
    pub(crate) fn new(local: &str, remote: &str, timers: Timers, now: Instant, seed: u64) -> Self {
        Self {
            state: State::Closed,
            timers,
            wins_elections: local.to_ascii_lowercase() > remote.to_ascii_lowercase(),
            expiry: timers.reconnect.map(|_| now),
            caller: None,
            was_open: false,
            dormant: false,
            recall_dormant: false,
            hold_second_connection: false,
            silent_since: None,
            backoff: Backoff::default(),
            random: fastrand::Rng::with_seed(seed),
            actions: Vec::new(),
        }
    }

    /// Takes new settings. A peer that is down is tried again at once: the change may be the cure.
    pub(crate) fn set_timers(&mut self, timers: Timers, now: Instant) {
        self.timers = timers;
        if matches!(self.state, State::Closed) {
            self.backoff = Backoff::default();
            self.expiry = timers.reconnect.filter(|_| !self.dormant || self.recall_dormant).map(|_| now);
        }
    }

    /// When [`Event::Timer`] is next due.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.expiry.into_iter().chain(self.caller.as_ref().and_then(|caller| caller.patience)).min()
    }

    pub(crate) fn state(&self) -> PeerState {
        match &self.state {
            State::Closed if self.dormant && self.timers.reconnect.is_some() => PeerState::Dormant,
            State::Closed => PeerState::Closed,
            State::Dialling | State::Accepting => PeerState::Connecting,
            State::Open { watchdog, .. } => match watchdog.status {
                Status::Okay => PeerState::Open,
                Status::Suspect => PeerState::Suspect,
                Status::Reopen(_) => PeerState::Reopening,
            },
            State::Closing => PeerState::Closing,
        }
    }

    pub(crate) fn handle(&mut self, event: Event, now: Instant) -> Vec<Action> {
        if matches!(event, Event::Message | Event::Dwa | Event::Established) {
            self.silent_since = None;
        }
        match (event, &mut self.state) {
            (Event::Timer, _) => self.on_timer(now),
            (Event::Called, _) => self.on_called(now),
            (Event::CallerLeft, _) => self.caller = None,
            (Event::Established, State::Dialling | State::Accepting) => self.open(now),
            (Event::Lost, State::Closed) => {}
            (Event::Lost, _) => self.closed(now),
            (Event::Message, State::Open { watchdog, .. }) => {
                let restarts_timer = watchdog.on_message();
                if restarts_timer {
                    self.set_watchdog(now);
                }
            }
            (Event::Dwa, State::Open { watchdog, .. }) => {
                watchdog.on_answer();
                self.reject(Action::RejectDuplicate);
            }
            (Event::Dpr(cause), State::Open { .. } | State::Closing) => {
                self.dormant = cause != disconnect_cause::REBOOTING;
                self.closing(now);
            }
            (Event::Dpa, State::Closing) => self.close("we disconnected", now),
            (Event::Wanted, State::Closed) if self.dormant && self.timers.reconnect.is_some() => self.dial(now),
            (Event::Disconnect(cause), State::Open { .. }) => {
                self.reject(Action::RejectDuplicate);
                self.actions.push(Action::SendDpr(cause));
                self.closing(now);
            }
            (Event::Disconnect(_), State::Dialling | State::Accepting) => {
                self.reject(Action::RejectDuplicate);
                self.close("we disconnected", now);
            }
            _ => {}
        }
        std::mem::take(&mut self.actions)
    }

    fn on_timer(&mut self, now: Instant) {
        if self.caller.as_ref().and_then(|caller| caller.patience).is_some_and(|until| until <= now) {
            if self.has_fallen_silent(now) {
                return self.close(REPLACED, now);
            }
            self.reject(Action::RejectDuplicate);
        }
        if self.expiry.is_none_or(|expiry| now < expiry) {
            return;
        }
        match &mut self.state {
            State::Closed => self.dial(now),
            State::Dialling | State::Accepting => self.close("the connection was not set up in time", now),
            State::Closing => self.close("the disconnection was not completed in time", now),
            State::Open { watchdog, .. } => {
                match watchdog.on_timer() {
                    Expiry::CloseConnection => return self.close("it does not answer watchdogs", now),
                    Expiry::SendWatchdog => self.probe(now),
                    Expiry::Failover | Expiry::Nothing => {}
                }
                self.set_watchdog(now);
            }
        }
    }

    fn on_called(&mut self, now: Instant) {
        self.caller = Some(Caller { patience: None });
        let silent = self.has_fallen_silent(now);
        match &mut self.state {
            State::Closed => self.accept(now),
            // Win-Election: I-Disc, R-Snd-CEA.
            State::Dialling if self.wins_elections => self.accept(now),
            State::Dialling => {}
            State::Accepting => self.reject(Action::RejectDuplicate),
            State::Closing | State::Open { watchdog: Watchdog { status: Status::Suspect, .. }, .. } => {
                self.close("it connected again", now);
            }
            State::Open { .. } if silent => self.close(REPLACED, now),
            // R-Reject, unless a probe shows that the peer has restarted or moved, and left a dead connection behind.
            State::Open { watchdog, .. } => {
                if !std::mem::replace(&mut watchdog.pending, true) {
                    self.actions.push(Action::SendDwr);
                }
                let verdict = *self.silent_since.get_or_insert(now) + SILENT_TIME;
                let patience = if self.hold_second_connection { verdict } else { now + PROBE_TIME };
                self.caller = Some(Caller { patience: Some(patience) });
            }
        }
    }

    fn has_fallen_silent(&self, now: Instant) -> bool {
        matches!(self.state, State::Open { .. }) && self.silent_since.is_some_and(|since| since + SILENT_TIME <= now)
    }

    fn probe(&mut self, now: Instant) {
        self.actions.push(Action::SendDwr);
        self.silent_since.get_or_insert(now);
    }

    fn dial(&mut self, now: Instant) {
        self.actions.push(Action::Dial);
        self.dormant = false;
        self.enter(State::Dialling, now + self.timers.handshake);
    }

    fn accept(&mut self, now: Instant) {
        self.actions.push(Action::Accept);
        self.caller = None;
        self.enter(State::Accepting, now + self.timers.handshake);
    }

    fn reject(&mut self, how: Action) {
        if self.caller.take().is_some() {
            self.actions.push(how);
        }
    }

    fn open(&mut self, now: Instant) {
        self.reject(Action::RejectElectionLoser);
        if self.was_open {
            self.probe(now);
        }
        self.state = State::Open { watchdog: Watchdog::new(self.was_open), since: now };
        (self.was_open, self.dormant) = (true, false);
        self.set_watchdog(now);
    }

    fn closing(&mut self, now: Instant) {
        self.forgive_if_stable(now);
        if !matches!(self.state, State::Closing) {
            self.enter(State::Closing, now + CLOSING_TIME);
        }
    }

    fn close(&mut self, reason: &'static str, now: Instant) {
        self.actions.push(Action::Close(reason));
        self.closed(now);
    }

    fn closed(&mut self, now: Instant) {
        self.forgive_if_stable(now);
        if self.caller.is_some() {
            return self.accept(now);
        }
        self.state = State::Closed;
        self.expiry = match self.timers.reconnect {
            Some(longest) if self.dormant => self.recall_dormant.then(|| now + longest),
            longest => longest.map(|longest| now + self.backoff.next_pause(longest, &mut self.random)),
        };
    }

    fn forgive_if_stable(&mut self, now: Instant) {
        if matches!(self.state, State::Open { since, .. } if now >= since + STABLE_TIME) {
            self.backoff = Backoff::default();
        }
    }

    fn set_watchdog(&mut self, now: Instant) {
        let jitter = JITTER.min(self.timers.watchdog / 3);
        let offset = Duration::from_millis(self.random.u64(0..=2 * jitter.as_millis() as u64));
        self.expiry = Some(now + self.timers.watchdog - jitter + offset);
    }

    fn enter(&mut self, state: State, expiry: Instant) {
        (self.state, self.expiry) = (state, Some(expiry));
    }
}
