//! Futures that run side by side within one task. Unlike `FuturesUnordered`, it allocates nothing for a future once it
//! has grown, keeps a value beside each, and contains their panics.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;

/// When all are idle, the slots past this many are freed.
const IDLE_SLOTS: usize = 1024;

pub(super) struct Tasks<T, F> {
    slots: Vec<Slot<T, F>>,
    free: Vec<usize>,
    /// The slots to poll now are `due[polled..]`.
    due: Vec<usize>,
    polled: usize,
    woken: Arc<Mutex<Woken>>,
}

struct Slot<T, F> {
    value: Option<T>,
    future: Pin<Box<Option<F>>>,
    waker: Waker,
}

#[derive(Default)]
struct Woken {
    slots: Vec<usize>,
    /// By slot: whether it is in `slots`.
    listed: Vec<bool>,
    owner: Option<Waker>,
}

/// It may outlive its future, and then costs the slot's next one a needless poll.
struct SlotWaker {
    slot: usize,
    woken: Arc<Mutex<Woken>>,
}

impl Wake for SlotWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut woken = self.woken.lock();
        if !std::mem::replace(&mut woken.listed[self.slot], true) {
            woken.slots.push(self.slot);
        }
        let owner = woken.owner.take();
        drop(woken);
        owner.into_iter().for_each(Waker::wake);
    }
}

impl<T, F: Future> Tasks<T, F> {
    pub(super) fn new() -> Self {
        Self { slots: Vec::new(), free: Vec::new(), due: Vec::new(), polled: 0, woken: Arc::default() }
    }

    /// Takes a slot. The future is made in its place, since it may be large.
    #[inline]
    pub(super) fn start(&mut self, value: T, make: impl FnOnce(Pin<&mut Option<F>>)) {
        let at = self.free.pop().unwrap_or_else(|| self.grow());
        let slot = &mut self.slots[at];
        slot.value = Some(value);
        make(slot.future.as_mut());
        self.due.push(at);
    }

    /// Makes the woken futures due. `owner` is woken when there are more.
    pub(super) fn gather(&mut self, owner: &Waker) {
        let Woken { slots, listed, owner: kept } = &mut *self.woken.lock();
        slots.iter().for_each(|slot| listed[*slot] = false);
        self.due.append(slots);
        kept.get_or_insert_with(|| owner.clone());
    }

    /// Polls what is due until a future ends. It has no output if it panicked.
    #[inline]
    pub(super) fn next_done(&mut self) -> Option<(T, Option<F::Output>)> {
        while let Some(&at) = self.due.get(self.polled) {
            self.polled += 1;
            let Some(Slot { value, future, waker }) = self.slots.get_mut(at) else { continue };
            let Some(running) = future.as_mut().as_pin_mut() else { continue };
            let output = match catch_unwind(AssertUnwindSafe(|| running.poll(&mut Context::from_waker(waker)))) {
                Ok(Poll::Pending) => continue,
                Ok(Poll::Ready(output)) => Some(output),
                Err(_) => None,
            };
            future.set(None);
            self.free.push(at);
            return value.take().map(|value| (value, output));
        }
        self.due.clear();
        self.polled = 0;
        if self.free.len() == self.slots.len() && self.slots.len() > IDLE_SLOTS {
            self.slots.truncate(IDLE_SLOTS);
            self.slots.shrink_to_fit();
            self.free.retain(|slot| *slot < IDLE_SLOTS);
        }
        None
    }

    #[cold]
    fn grow(&mut self) -> usize {
        let slot = self.slots.len();
        let listed = &mut self.woken.lock().listed;
        listed.resize(listed.len().max(slot + 1), false);
        let waker = Arc::new(SlotWaker { slot, woken: self.woken.clone() }).into();
        self.slots.push(Slot { value: None, future: Box::pin(None), waker });
        slot
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;

    #[test]
    fn each_future_ends_once_with_its_own_value_while_slots_come_and_go() {
        let (mut tasks, mut random) = (Tasks::new(), fastrand::Rng::with_seed(1));
        for count in [10, 3 * IDLE_SLOTS, 2 * IDLE_SLOTS] {
            let mut senders = Vec::new();
            for number in 0..count {
                let (sender, receiver) = oneshot::channel();
                tasks.start(number, |mut place| place.set(Some(receiver)));
                senders.push((number, sender));
            }
            assert!(tasks.next_done().is_none());
            let stale = tasks.slots.last().unwrap().waker.clone();
            random.shuffle(&mut senders);
            for (number, sender) in senders {
                sender.send(number * 2).unwrap();
                stale.wake_by_ref();
                tasks.gather(Waker::noop());
                assert_eq!(tasks.next_done(), Some((number, Some(Ok(number * 2)))));
                assert!(tasks.next_done().is_none());
            }
            stale.wake();
            tasks.gather(Waker::noop());
            assert!(tasks.next_done().is_none() && tasks.slots.len() <= IDLE_SLOTS);
        }
    }
}
