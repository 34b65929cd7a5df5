//! Keeps one association to a signalling gateway up, and hands what comes on it to the dialogues.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use diameter::Stream;
use m3ua::{M3uaMessage, MessageType, ProtocolData};
use parking_lot::Mutex;
use tcap::{Decoded, TcapMessage};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use crate::asp::{Asp, Reach};
use crate::dialogue;
use crate::numbers::PointCode;
use crate::pending::{Event, Pending};
use crate::settings::{GatewaySettings, Origin};
use crate::unitdata::{self, Arrival, Party, Reassembly};
use crate::wire::{self, Reader, Tap, Writer};

/// How many messages may wait to be written.
const MAX_BACKLOG: usize = 8192;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// An association that lasted this long was sound, so the next attempt comes soon.
const SOUND_AFTER: Duration = Duration::from_secs(10);
const CONNECT_TIME: Duration = Duration::from_secs(10);

/// A gateway's handle. When it is dropped, the process goes down and the association closes.
pub(crate) struct Gateway {
    pub(crate) link: Arc<Link>,
    _stop: oneshot::Sender<Infallible>,
}

/// What the association's task shares with the dialogues.
pub(crate) struct Link {
    pub(crate) number: u64,
    pub(crate) origin: Origin,
    pub(crate) settings: GatewaySettings,
    /// Set once the first attempt has made the process active, or has failed.
    pub(crate) tried: watch::Sender<bool>,
    pending: Arc<Pending>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    association: Option<(Asp, mpsc::Sender<M3uaMessage>)>,
    watched: BTreeSet<PointCode>,
    /// Those of the watched destinations that could be sent to at the last look.
    reached: Vec<PointCode>,
}

impl Gateway {
    pub(crate) fn start(origin: Origin, settings: GatewaySettings, pending: Arc<Pending>, tap: Option<Tap>) -> Self {
        static STARTED: AtomicU64 = AtomicU64::new(0);
        let (number, tried) = (STARTED.fetch_add(1, Relaxed), watch::Sender::new(false));
        let link = Arc::new(Link { number, origin, settings, tried, pending, state: Mutex::default() });
        let (stop, stopped) = oneshot::channel();
        tokio::spawn(link.clone().keep_up(tap, stopped));
        Self { link, _stop: stop }
    }
}

impl Link {
    pub(crate) fn watch(&self, destination: PointCode) {
        self.state.lock().watched.insert(destination);
        self.drive(|asp, _| asp.watch(destination));
    }

    pub(crate) fn reach(&self, destination: PointCode) -> Reach {
        let Some((asp, backlog)) = &self.state.lock().association else { return Reach::None };
        // Half of the backlog is kept for the dialogues that are under way, and for M3UA's own messages.
        let room = if backlog.capacity() > MAX_BACKLOG / 2 { Reach::Open } else { Reach::Congested };
        asp.reach(destination, Instant::now()).min(room)
    }

    /// Sends a TCAP message, and returns whether the process was active. Those of one `dialogue` stay in order.
    pub(crate) fn send(&self, from: &Party, to: &Party, dialogue: u32, message: &TcapMessage) -> bool {
        tcap::encode(message).is_ok_and(|data| self.send_unitdata(from, to, dialogue as u8 & 0x0f, data))
    }

    fn send_unitdata(&self, from: &Party, to: &Party, link: u8, data: Vec<u8>) -> bool {
        let Some(transfer) = unitdata::write(from, to, self.origin.network_indicator, link, data) else { return false };
        self.drive(|asp, now| asp.is_active().then(|| asp.send(transfer, now))).flatten().is_some()
    }

    /// Lets `act` work on the process, if there is one, and then sees to all that follows from it.
    fn drive<T>(&self, act: impl FnOnce(&mut Asp, Instant) -> T) -> Option<T> {
        let (state, now) = (&mut *self.state.lock(), Instant::now());
        let outcome = state.association.as_mut().map(|(asp, backlog)| {
            let outcome = act(asp, now);
            // A gateway that reads nothing loses messages here, and then its heartbeat.
            asp.outgoing().for_each(|message| drop(backlog.try_send(message)));
            outcome
        });
        let asp = state.association.as_ref().map(|(asp, _)| asp);
        let reaches = |destination: &PointCode| asp.is_some_and(|asp| asp.reach(*destination, now) > Reach::None);
        let lost: Vec<_> = state.reached.drain(..).filter(|destination| !reaches(destination)).collect();
        state.reached.extend(state.watched.iter().copied().filter(reaches));
        if !lost.is_empty() {
            self.pending.cut(self.number, &lost);
        }
        if asp.is_some_and(Asp::is_active) {
            self.note_tried();
        }
        outcome
    }

    fn note_tried(&self) {
        self.tried.send_if_modified(|tried| !std::mem::replace(tried, true));
    }

    async fn keep_up(self: Arc<Self>, tap: Option<Tap>, mut stopped: oneshot::Receiver<Infallible>) {
        let GatewaySettings { connect: gateway, bind, bind_port, timers, .. } = &self.settings;
        let mut pause = FIRST_PAUSE;
        loop {
            let started = Instant::now();
            let connected = tokio::select! {
                connected = timeout(CONNECT_TIME, Stream::connect_from(&gateway.0, bind, *bind_port)) => connected,
                _ = &mut stopped => return,
            };
            let failure = match connected.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                Ok(stream) => {
                    let (mut reader, writer) = wire::split(stream, &gateway.0, tap.clone());
                    let Err(failure) = self.associate(&mut reader, writer, &mut stopped).await else { return };
                    if started.elapsed() > SOUND_AFTER {
                        pause = FIRST_PAUSE;
                    }
                    failure
                }
                Err(failure) => failure,
            };
            self.state.lock().association = None;
            self.drive(|_, _| ());
            self.note_tried();
            tracing::warn!(%gateway, reason = %failure, "the gateway is out of reach");
            tokio::select! {
                () = sleep(pause.min(timers.reconnect).mul_f32(0.5 + fastrand::f32() / 2.0)) => {}
                _ = &mut stopped => return,
            }
            pause = (pause * 2).min(timers.reconnect);
        }
    }

    /// Runs an association until it fails, or until the handle is dropped.
    async fn associate(
        &self,
        reader: &mut Reader,
        mut writer: Writer,
        stopped: &mut oneshot::Receiver<Infallible>,
    ) -> io::Result<()> {
        let (backlog, mut waiting) = mpsc::channel(MAX_BACKLOG);
        let mut asp = Asp::new(self.settings.clone(), Instant::now());
        {
            let mut state = self.state.lock();
            state.watched.iter().for_each(|&destination| asp.watch(destination));
            state.association = Some((asp, backlog.clone()));
        }
        let writing = async {
            while let Some(message) = waiting.recv().await {
                writer.send(&message.encode()).await?;
            }
            Ok(())
        };
        let reading = async {
            tokio::select! {
                failure = self.listen(reader) => return failure.map(drop),
                _ = stopped => {}
            }
            // RFC 4666 §4.3.4.2. Whatever comes of it, the association closes.
            let _ = backlog.try_send(M3uaMessage::asp_down(None));
            let is_acknowledgement = |octets: &[u8]| {
                wire::decode(octets).is_ok_and(|message| message.message_type == MessageType::AspDownAck)
            };
            let acknowledged = async { while reader.next().await.is_ok_and(|octets| !is_acknowledgement(octets)) {} };
            let _ = timeout(self.settings.timers.acknowledgement, acknowledged).await;
            Ok(())
        };
        tokio::select! { outcome = writing => outcome, outcome = reading => outcome }
    }

    async fn listen(&self, reader: &mut Reader) -> io::Result<Infallible> {
        let mut reassembly = Reassembly::default();
        let mut ticks = interval(self.settings.timers.acknowledgement / 16);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // After a pause of our own, a heartbeat's acknowledgement may be waiting.
                biased;
                octets = reader.next() => {
                    let octets = octets?;
                    if let Some(transfer) = self.drive(|asp, now| asp.receive(octets, now)).flatten()
                        && let Err(reason) = self.take(&transfer, &mut reassembly)
                    {
                        tracing::warn!(gateway = %self.settings.connect, reason, "dropped an SS7 message");
                    }
                }
                _ = ticks.tick() => self.drive(Asp::tick).unwrap_or(Ok(())).map_err(io::Error::other)?,
            }
        }
    }

    fn take(&self, transfer: &ProtocolData, reassembly: &mut Reassembly) -> Result<(), &'static str> {
        if transfer.dpc != u32::from(self.origin.point_code.number()) {
            return Err("it is for another point code");
        }
        let Some(arrival) = reassembly.take(transfer, Instant::now())? else { return Ok(()) };
        if arrival.is_management() {
            if let Some(allowed) = arrival.answer_status_test(self.origin.subsystem) {
                self.send_unitdata(&arrival.to, &arrival.from, transfer.sls, allowed);
            }
            return Ok(());
        }
        self.deliver(arrival)
    }

    fn deliver(&self, Arrival { from, to, returned, data }: Arrival) -> Result<(), &'static str> {
        let message = tcap::decode_detailed(&data);
        let (origin, destination) = match &message {
            Decoded::Complete(message) => (message.otid(), message.dtid()),
            Decoded::Problem(problem) => (problem.otid.as_ref(), problem.dtid.as_ref()),
        };
        // A message that is returned is our own, and may have been cut short.
        let own = if returned.is_some() { origin } else { destination };
        let Some(dialogue) = own.and_then(|id| self.pending.find(id)) else {
            if let Some(abort) = dialogue::refuse_stray(&message).filter(|_| returned.is_none()) {
                self.send(&to, &from, 0, &abort);
            }
            return Err(match message {
                _ if returned.is_some() => "it is a message of ours, returned after its dialogue ended",
                Decoded::Problem(_) => "it is malformed TCAP, and names no open dialogue",
                Decoded::Complete(TcapMessage::Begin(_)) => "it begins a dialogue, which on Zh' only the BSF does",
                Decoded::Complete(_) => "it names no open dialogue, so it may have come too late",
            });
        };
        let event = returned.map_or_else(|| Event::Message(Box::new((from, message))), Event::Returned);
        dialogue.try_send(event).or(Err("its dialogue takes no more messages"))
    }
}
