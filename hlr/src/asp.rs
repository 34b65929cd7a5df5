//! An application server process on one association (RFC 4666 §4.3, §4.5), without I/O.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::{Duration, Instant};

use m3ua::{M3uaMessage, MessageType, ProtocolData, error_code, status};

use crate::numbers::PointCode;
use crate::settings::GatewaySettings;
use crate::wire;

/// How often the gateway is asked about a destination that is unavailable.
const AUDIT_INTERVAL: Duration = Duration::from_secs(5);
/// A gateway reports congestion for as long as traffic meets it, and need not report its end.
const CONGESTION_TIME: Duration = Duration::from_secs(1);
/// How often a change of state is asked for, before the association is given up.
const MAX_REQUESTS: u8 = 3;
/// The MTP3-User Identity in a DUPU.
const SCCP: u16 = 3;

/// Takes messages and the time, and leaves what is to be sent in its outbox.
pub struct Asp {
    settings: GatewaySettings,
    state: State,
    /// When the pending change of state was last asked for, and how often.
    requested: (Instant, u8),
    heard: Instant,
    /// When data first went out since the gateway was last heard.
    unanswered: Option<Instant>,
    probed: Option<Instant>,
    /// Only those that were asked for: a gateway may report on a whole network.
    destinations: BTreeMap<PointCode, Destination>,
    outbox: Vec<M3uaMessage>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// ASP-DOWN, with ASP Up sent.
    Down,
    /// ASP-INACTIVE, with ASP Active sent.
    Inactive,
    /// ASP-INACTIVE, because another process has taken the traffic over. Taking it back would start a fight.
    Standby,
    Active,
}

#[derive(Clone, Copy)]
enum Destination {
    Available,
    Congested { since: Instant },
    Unavailable { audited: Instant },
}

/// Whether a destination can be sent to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    /// The process is not active, or the gateway says that the destination is unavailable.
    None,
    /// The gateway has just reported congestion.
    Congested,
    /// The gateway is slow to acknowledge a heartbeat, so another is better.
    Doubtful,
    /// It can.
    Open,
}

impl Asp {
    /// The process on an association that has just been made.
    pub fn new(settings: GatewaySettings, now: Instant) -> Self {
        let mut asp = Self {
            settings,
            state: State::Down,
            requested: (now, 0),
            heard: now,
            unanswered: None,
            probed: None,
            destinations: BTreeMap::new(),
            outbox: Vec::new(),
        };
        asp.enter(State::Down, now);
        asp
    }

    /// Follows what the gateway says of this destination from now on.
    pub fn watch(&mut self, destination: PointCode) {
        if let Entry::Vacant(place) = self.destinations.entry(destination) {
            place.insert(Destination::Available);
            self.audit_unless_own(destination);
        }
    }

    /// Whether data may flow.
    pub fn is_active(&self) -> bool {
        self.state == State::Active
    }

    /// Whether a destination can be sent to.
    pub fn reach(&self, destination: PointCode, now: Instant) -> Reach {
        match self.destinations.get(&destination) {
            _ if !self.is_active() => Reach::None,
            Some(Destination::Unavailable { .. }) => Reach::None,
            Some(Destination::Congested { since }) if now < *since + CONGESTION_TIME => Reach::Congested,
            _ if self.probed.is_some_and(|sent| now >= sent + self.settings.timers.acknowledgement / 8) => {
                Reach::Doubtful
            }
            _ => Reach::Open,
        }
    }

    /// Puts a DATA message in the outbox.
    pub fn send(&mut self, transfer: ProtocolData, now: Instant) {
        self.unanswered.get_or_insert(now);
        let GatewaySettings { network_appearance, routing_context, .. } = self.settings;
        self.outbox.push(M3uaMessage::data(network_appearance, routing_context, transfer, None));
    }

    /// Empties the outbox.
    pub fn outgoing(&mut self) -> impl Iterator<Item = M3uaMessage> {
        self.outbox.drain(..)
    }

    /// Takes a message from the gateway, and returns the data in it, if any.
    pub fn receive(&mut self, octets: &[u8], now: Instant) -> Option<ProtocolData> {
        (self.heard, self.unanswered, self.probed) = (now, None, None);
        wire::decode(octets).and_then(|message| self.handle(&message, now)).unwrap_or_else(|code| {
            tracing::warn!(gateway = %self.settings.connect, error = error_name(code), "dropped an M3UA message");
            self.outbox.extend(wire::complaint(octets, code));
            None
        })
    }

    /// Runs the timers.
    ///
    /// # Errors
    /// Why the association is to be given up.
    pub fn tick(&mut self, now: Instant) -> Result<(), &'static str> {
        let patience = self.settings.timers.acknowledgement;
        if matches!(self.state, State::Down | State::Inactive) {
            if now >= self.requested.0 + patience {
                if self.requested.1 == MAX_REQUESTS {
                    return Err(if self.state == State::Down {
                        "ASP Up was not acknowledged"
                    } else {
                        "ASP Active was not acknowledged"
                    });
                }
                self.request(now);
            }
            return Ok(());
        }
        // Silence after data is probed early, so that its dialogues can still move to another gateway.
        let is_quiet = now >= self.heard + self.settings.timers.heartbeat
            || self.unanswered.is_some_and(|sent| now >= sent + patience / 4);
        match self.probed {
            Some(sent) if now >= sent + patience => return Err("a heartbeat was not acknowledged"),
            None if is_quiet => {
                self.probed = Some(now);
                self.outbox.push(M3uaMessage::heartbeat(None));
            }
            _ => {}
        }
        for (point_code, destination) in &mut self.destinations {
            if let Destination::Unavailable { audited } = destination
                && self.state == State::Active
                && now >= *audited + AUDIT_INTERVAL
            {
                *audited = now;
                if self.settings.point_code == Some(*point_code) {
                    // It cannot be audited, and no DAVA follows a DUPU. So traffic finds out.
                    *destination = Destination::Available;
                } else {
                    self.outbox.push(audit(&self.settings, *point_code));
                }
            }
        }
        Ok(())
    }

    /// An error is the Error Code to answer with.
    fn handle(&mut self, message: &M3uaMessage, now: Instant) -> Result<Option<ProtocolData>, u32> {
        use MessageType::*;
        let contexts = message.routing_contexts();
        let is_foreign =
            self.settings.routing_context.is_some_and(|own| !contexts.is_empty() && !contexts.contains(&own));
        match (message.message_type, self.state) {
            (Error, _) => {
                let error = error_name(message.error_code().unwrap_or_default());
                tracing::warn!(gateway = %self.settings.connect, error, "the gateway reports an M3UA error");
            }
            (Data, _) if is_foreign => return Err(error_code::INVALID_ROUTING_CONTEXT),
            _ if is_foreign => {}
            // §4.3.4.3: data can overtake ASP Active Ack, on another stream.
            (Data, State::Inactive | State::Standby | State::Active) => {
                return message.protocol_data().map(Some).or(Err(error_code::MISSING_PARAMETER));
            }
            (Heartbeat, _) => self.outbox.push(M3uaMessage::heartbeat_ack(message.heartbeat_data().map(Vec::from))),
            (AspUpAck, State::Down) => self.enter(State::Inactive, now),
            (AspActiveAck, State::Inactive) => self.enter(State::Active, now),
            // §4.3.4.1, §4.3.4.2, §4.3.4.4: the gateway has changed our state, and we ask for it back.
            (AspUpAck | AspInactiveAck, State::Active) => self.enter(State::Inactive, now),
            (AspDownAck, State::Inactive | State::Standby | State::Active) => self.enter(State::Down, now),
            (Notify, _) => self.notified(message.status().ok_or(error_code::MISSING_PARAMETER)?, now),
            (Duna | Dava | Drst | Scon | Dupu, _) => self.note_destinations(message, now),
            (HeartbeatAck | AspUpAck | AspDownAck | AspActiveAck | AspInactiveAck, _) => {}
            _ => return Err(error_code::UNEXPECTED_MESSAGE),
        }
        Ok(None)
    }

    /// §4.3.4.5.
    fn notified(&mut self, notice: (u16, u16), now: Instant) {
        match (notice, self.state) {
            ((status::OTHER, status::ALTERNATE_ASP_ACTIVE), State::Active) => self.enter(State::Standby, now),
            (
                (status::AS_STATE_CHANGE, status::AS_INACTIVE | status::AS_PENDING)
                | (status::OTHER, status::INSUFFICIENT_ASP_RESOURCES),
                State::Standby,
            ) => self.enter(State::Inactive, now),
            _ => {}
        }
    }

    /// §3.4. A restricted destination is still available.
    fn note_destinations(&mut self, message: &M3uaMessage, now: Instant) {
        let affected = message.affected_destinations();
        for (point_code, destination) in &mut self.destinations {
            // The mask is the number of low bits that do not count.
            let differs = |&(mask, other): &(u8, u32)| (other ^ u32::from(point_code.number())) >> mask.min(24) != 0;
            if affected.iter().all(differs) {
                continue;
            }
            let was_available = !matches!(destination, Destination::Unavailable { .. });
            *destination = match message.message_type {
                MessageType::Dupu if message.user_cause().is_none_or(|(_, user)| user != SCCP) => continue,
                MessageType::Duna | MessageType::Dupu if was_available => Destination::Unavailable { audited: now },
                MessageType::Scon if was_available && message.congestion_level() == Some(0) => Destination::Available,
                MessageType::Scon if was_available => Destination::Congested { since: now },
                MessageType::Dava | MessageType::Drst if !was_available => Destination::Available,
                _ => continue,
            };
            let gateway = &self.settings.connect;
            match destination {
                Destination::Unavailable { .. } => {
                    tracing::warn!(%gateway, %point_code, "a destination is unavailable")
                }
                _ if !was_available => tracing::info!(%gateway, %point_code, "a destination is available again"),
                _ => {}
            }
        }
    }

    fn enter(&mut self, state: State, now: Instant) {
        let gateway = &self.settings.connect;
        match state {
            State::Active => tracing::info!(%gateway, "the gateway is active"),
            State::Standby => tracing::warn!(%gateway, "another process has taken over our routing context"),
            _ if self.is_active() => tracing::warn!(%gateway, "the gateway has taken us out of service"),
            _ => {}
        }
        (self.state, self.requested.1) = (state, 0);
        self.request(now);
        // What was said of the destinations before may be out of date.
        for point_code in std::mem::take(&mut self.destinations).into_keys() {
            self.watch(point_code);
        }
    }

    fn request(&mut self, now: Instant) {
        let GatewaySettings { asp_id, traffic_mode, routing_context, .. } = self.settings;
        self.outbox.push(match self.state {
            State::Down => M3uaMessage::asp_up(asp_id, None),
            State::Inactive => M3uaMessage::asp_active(traffic_mode.map(|mode| mode as u32), routing_context),
            State::Standby | State::Active => return,
        });
        self.requested = (now, self.requested.1 + 1);
    }

    /// A gateway that has no route to its own point code would call it unavailable.
    fn audit_unless_own(&mut self, destination: PointCode) {
        if self.is_active() && self.settings.point_code != Some(destination) {
            self.outbox.push(audit(&self.settings, destination));
        }
    }
}

/// §4.5.3.
fn audit(settings: &GatewaySettings, destination: PointCode) -> M3uaMessage {
    let mut message = M3uaMessage::daud(settings.routing_context, vec![destination.number().into()]);
    let appearance =
        settings.network_appearance.map(|number| m3ua::Parameter::from_u32(m3ua::tags::NETWORK_APPEARANCE, number));
    message.parameters.splice(..0, appearance);
    message
}

/// §3.8.1.
fn error_name(code: u32) -> String {
    let name = match code {
        error_code::INVALID_VERSION => "invalid version",
        error_code::UNSUPPORTED_MESSAGE_CLASS => "unsupported message class",
        error_code::UNSUPPORTED_MESSAGE_TYPE => "unsupported message type",
        error_code::UNSUPPORTED_TRAFFIC_MODE_TYPE => "unsupported traffic mode",
        error_code::UNEXPECTED_MESSAGE => "unexpected message",
        error_code::PROTOCOL_ERROR => "protocol error",
        error_code::REFUSED_MANAGEMENT_BLOCKING => "refused by management",
        error_code::ASP_IDENTIFIER_REQUIRED => "ASP identifier required",
        error_code::INVALID_ASP_IDENTIFIER => "invalid ASP identifier",
        error_code::PARAMETER_FIELD_ERROR => "parameter field error",
        error_code::INVALID_NETWORK_APPEARANCE => "invalid network appearance",
        error_code::MISSING_PARAMETER => "missing parameter",
        error_code::INVALID_ROUTING_CONTEXT => "invalid routing context",
        error_code::NO_CONFIGURED_AS_FOR_ASP => "no application server is configured for this process",
        _ => "other",
    };
    format!("{name} ({code})")
}
