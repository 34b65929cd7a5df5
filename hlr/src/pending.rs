//! The open dialogues, by transaction identifier.
//!
//! A MAP result does not name its subscriber, so that identifier is all that keeps one subscriber's vector from another.
//! Each is drawn at random, which also keeps it from being guessed. One whose answer may still come is set aside.

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::Duration;

use parking_lot::Mutex;
use sccp::ReturnCause;
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::dialogue::MAX_MESSAGES;
use crate::failure::Failure;
use crate::numbers::PointCode;
use crate::unitdata::Party;

const MAX_OPEN: usize = 65_536;
const MAX_SET_ASIDE: usize = 262_144;

/// What happens to a dialogue.
pub(crate) enum Event {
    Message(Box<(Party, tcap::Decoded)>),
    Returned(ReturnCause),
    /// Its gateway no longer reaches its destination.
    Cut,
}

/// The gateway, by its number, and the destination through which a dialogue was begun.
#[derive(Clone, Copy)]
pub(crate) struct Way {
    pub(crate) gateway: u64,
    pub(crate) destination: PointCode,
}

#[derive(Default)]
pub(crate) struct Pending(Mutex<Table>);

#[derive(Default)]
struct Table {
    open: HashMap<u32, (Way, mpsc::Sender<Event>)>,
    /// The identifiers that are open or set aside.
    taken: HashSet<u32>,
    /// The oldest first.
    set_aside: VecDeque<u32>,
    last_loss: Option<Instant>,
}

/// One dialogue's place in the table, until it is dropped.
pub(crate) struct Entry<'a> {
    pending: &'a Pending,
    pub(crate) id: u32,
    pub(crate) events: mpsc::Receiver<Event>,
    /// Whether the HLR has ended the dialogue, so that nothing more can come.
    pub(crate) is_over: bool,
}

impl Pending {
    pub(crate) fn open(&self, way: Way) -> Result<Entry<'_>, Failure> {
        self.open_with(way, || getrandom::u32().expect("the system has a source of randomness"))
    }

    fn open_with(&self, way: Way, mut draw: impl FnMut() -> u32) -> Result<Entry<'_>, Failure> {
        let (sender, events) = mpsc::channel(MAX_MESSAGES + 1);
        loop {
            let id = draw();
            let mut table = self.0.lock();
            if table.open.len() == MAX_OPEN {
                return Err(Failure::TooManyDialogues);
            }
            if table.taken.insert(id) {
                table.open.insert(id, (way, sender));
                return Ok(Entry { pending: self, id, events, is_over: false });
            }
        }
    }

    /// Where the events of the dialogue with this identifier go, if it is open.
    pub(crate) fn find(&self, id: &[u8]) -> Option<mpsc::Sender<Event>> {
        let id = u32::from_be_bytes(id.try_into().ok()?);
        self.0.lock().open.get(&id).map(|(_, events)| events.clone())
    }

    /// Tells the dialogues that went through a gateway to one of these destinations that their way is gone.
    pub(crate) fn cut(&self, gateway: u64, destinations: &[PointCode]) {
        let mut table = self.0.lock();
        table.last_loss = Some(Instant::now());
        for (way, events) in table.open.values() {
            if way.gateway == gateway && destinations.contains(&way.destination) {
                // A dialogue whose queue is full is about to end.
                let _ = events.try_send(Event::Cut);
            }
        }
    }

    /// Whether any way has been lost in the last `period`.
    pub(crate) fn has_lost_a_way(&self, period: Duration) -> bool {
        self.0.lock().last_loss.is_some_and(|loss| loss.elapsed() < period)
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        let mut table = self.pending.0.lock();
        table.open.remove(&self.id);
        let freed = if self.is_over {
            Some(self.id)
        } else {
            table.set_aside.push_back(self.id);
            if table.set_aside.len() > MAX_SET_ASIDE { table.set_aside.pop_front() } else { None }
        };
        if let Some(id) = freed {
            table.taken.remove(&id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn way() -> Way {
        Way { gateway: 0, destination: PointCode::new(1).unwrap() }
    }

    #[test]
    fn an_identifier_is_not_used_again_while_its_answer_may_come() {
        let pending = Pending::default();
        let lowest_free = || {
            let mut ids = 0..;
            pending.open_with(way(), || ids.next().unwrap()).unwrap()
        };
        let (_open, unanswered, mut answered) = (lowest_free(), lowest_free(), lowest_free());
        answered.is_over = true;
        drop((unanswered, answered));
        assert!(pending.find(&1u32.to_be_bytes()).is_none());
        assert_eq!(lowest_free().id, 2);
    }

    #[test]
    fn the_open_dialogues_and_those_set_aside_are_bounded() {
        let (pending, mut ids) = (Pending::default(), 0..);
        let mut open = || pending.open_with(way(), || ids.next().unwrap());
        let entries: Vec<_> = std::iter::from_fn(|| open().ok()).collect();
        assert_eq!(entries.len(), MAX_OPEN);
        drop(entries);
        (0..MAX_SET_ASIDE).for_each(|_| drop(open().unwrap()));
        assert_eq!(pending.0.lock().taken.len(), MAX_SET_ASIDE);
    }
}
