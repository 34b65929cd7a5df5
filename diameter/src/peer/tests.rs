use std::time::{Duration, Instant};

use dictionaries::base::disconnect_cause::{BUSY, DO_NOT_WANT_TO_TALK_TO_YOU, REBOOTING};

use super::{Action, Event, Machine, PeerState, Timers};

const TW: Duration = Duration::from_secs(30);
const TC: Duration = Duration::from_secs(10);

struct Rig {
    machine: Machine,
    now: Instant,
}

impl Rig {
    fn dialling(local: &str, remote: &str) -> Self {
        let (now, timers) = (Instant::now(), Timers { watchdog: TW, reconnect: Some(TC), handshake: TC });
        let mut rig = Self { machine: Machine::new(local, remote, timers, now, 7), now };
        assert_eq!(rig.wait(), (Duration::ZERO, vec![Action::Dial]));
        rig
    }

    fn open() -> Self {
        let mut rig = Self::dialling("a", "b");
        assert_eq!(rig.feed(Event::Established), []);
        rig
    }

    fn reopened() -> Self {
        let mut rig = Self::open();
        rig.feed(Event::Lost);
        rig.wait();
        assert_eq!(rig.feed(Event::Established), [Action::SendDwr]);
        rig
    }

    fn feed(&mut self, event: Event) -> Vec<Action> {
        self.machine.handle(event, self.now)
    }

    fn wait(&mut self) -> (Duration, Vec<Action>) {
        let pause = self.machine.deadline().unwrap() - self.now;
        self.now += pause;
        (pause, self.feed(Event::Timer))
    }
}

#[test]
fn the_higher_host_wins_whatever_its_letter_case() {
    assert_eq!(Rig::dialling("B.example", "a.example").feed(Event::Called), [Action::Accept]);
    assert_eq!(Rig::dialling("a.example", "B.example").feed(Event::Called), []);
}

#[test]
fn the_loser_keeps_its_own_connection_or_else_takes_the_callers() {
    for (event, expected) in [(Event::Established, Action::RejectElectionLoser), (Event::Lost, Action::Accept)] {
        let mut rig = Rig::dialling("a", "b");
        rig.feed(Event::Called);
        assert_eq!(rig.feed(event), [expected]);
    }
    let mut rig = Rig::dialling("a", "b");
    rig.feed(Event::Called);
    assert!(matches!(rig.wait().1[..], [Action::Close(_), Action::Accept]));
}

#[test]
fn a_second_connection_replaces_only_a_dead_one() {
    for (event, expected) in [(Event::Dwa, Action::RejectDuplicate), (Event::Lost, Action::Accept)] {
        let mut rig = Rig::open();
        assert_eq!(rig.feed(Event::Called), [Action::SendDwr]);
        assert_eq!(rig.feed(event), [expected]);
    }
    let mut rig = Rig::open();
    rig.feed(Event::Called);
    assert_eq!(rig.wait(), (Duration::from_secs(1), vec![Action::RejectDuplicate]));
}

#[test]
fn silence_leads_to_a_probe_then_suspicion_then_the_close() {
    let mut rig = Rig::open();
    assert_eq!(rig.wait().1, [Action::SendDwr]);
    assert_eq!((rig.wait().1, rig.machine.state()), (vec![], PeerState::Suspect));
    rig.feed(Event::Message);
    assert_eq!(rig.machine.state(), PeerState::Open);
    assert_eq!((rig.wait().1, rig.machine.state()), (vec![], PeerState::Suspect));
    assert!(matches!(rig.wait().1[..], [Action::Close(_)]));
}

#[test]
fn the_watchdog_varies_by_two_seconds() {
    let mut rig = Rig::open();
    let pauses: Vec<f64> = (0..200)
        .map(|_| {
            rig.feed(Event::Dwa);
            rig.wait().0.as_secs_f64()
        })
        .collect();
    assert!(pauses.iter().all(|pause| (28.0..=32.0).contains(pause)));
    assert!(pauses.iter().any(|pause| *pause < 28.5) && pauses.iter().any(|pause| *pause > 31.5));
}

#[test]
fn a_reopened_connection_is_trusted_after_three_answers() {
    let mut rig = Rig::reopened();
    for _ in 0..2 {
        rig.feed(Event::Dwa);
        rig.feed(Event::Dwa);
        assert_eq!((rig.machine.state(), rig.wait().1), (PeerState::Reopening, vec![Action::SendDwr]));
    }
    rig.feed(Event::Dwa);
    assert_eq!(rig.machine.state(), PeerState::Open);
}

#[test]
fn a_reopened_connection_that_misses_two_timers_is_closed() {
    let mut rig = Rig::reopened();
    assert_eq!(rig.wait().1, []);
    assert!(matches!(rig.wait().1[..], [Action::Close(_)]));
}

#[test]
fn reconnection_starts_quickly_backs_off_and_recovers() {
    let mut rig = Rig::dialling("a", "b");
    let mut fail = || {
        rig.feed(Event::Lost);
        rig.wait().0
    };
    let pauses: Vec<Duration> = (0..40).map(|_| fail()).collect();
    assert!(pauses[0] <= Duration::from_millis(100) && pauses[..7].is_sorted());
    assert!(pauses[7..].iter().all(|pause| (TC * 3 / 4..=TC).contains(pause)));
    rig.feed(Event::Established);
    rig.now += TC;
    rig.feed(Event::Lost);
    assert!(rig.wait().0 <= Duration::from_millis(100));
}

#[test]
fn only_a_rebooting_peer_is_called_back_unasked() {
    for cause in [REBOOTING, BUSY, DO_NOT_WANT_TO_TALK_TO_YOU] {
        let mut rig = Rig::open();
        rig.feed(Event::Dpr(cause));
        rig.feed(Event::Lost);
        assert_eq!(rig.machine.deadline().is_some(), cause == REBOOTING);
        assert_eq!(rig.feed(Event::Wanted) == [Action::Dial], cause != REBOOTING);
    }
}

#[test]
fn a_peer_that_asked_for_peace_is_recalled_after_tc_if_so_set() {
    for cause in [BUSY, DO_NOT_WANT_TO_TALK_TO_YOU] {
        let mut rig = Rig::open();
        rig.machine.recall_dormant = true;
        rig.feed(Event::Dpr(cause));
        rig.feed(Event::Lost);
        assert_eq!((rig.machine.state(), rig.wait()), (PeerState::Dormant, (TC, vec![Action::Dial])));
    }
}

#[test]
fn three_seconds_of_silence_after_a_probe_let_a_caller_in() {
    let mut rig = Rig::open();
    for _ in 0..2 {
        rig.feed(Event::Called);
        assert_eq!(rig.wait().1, [Action::RejectDuplicate]);
    }
    rig.feed(Event::Called);
    assert!(matches!(rig.wait().1[..], [Action::Close(_), Action::Accept]));

    let mut rig = Rig::open();
    assert_eq!(rig.wait().1, [Action::SendDwr]);
    rig.now += Duration::from_secs(3);
    assert!(matches!(rig.feed(Event::Called)[..], [Action::Close(_), Action::Accept]));
}

#[test]
fn a_connection_that_speaks_is_kept_though_its_dwa_is_late() {
    let mut rig = Rig::open();
    for _ in 0..10 {
        rig.feed(Event::Called);
        assert_eq!(rig.wait().1, [Action::RejectDuplicate]);
        rig.feed(Event::Message);
    }
}

#[test]
fn a_caller_that_is_held_gets_the_verdict_on_the_old_connection() {
    let called = || {
        let mut rig = Rig::open();
        rig.machine.hold_second_connection = true;
        assert_eq!(rig.feed(Event::Called), [Action::SendDwr]);
        rig
    };
    let (pause, actions) = called().wait();
    assert!(pause == Duration::from_secs(3) && matches!(actions[..], [Action::Close(_), Action::Accept]));
    assert_eq!(called().feed(Event::Dwa), [Action::RejectDuplicate]);
    let mut rig = called();
    rig.feed(Event::Message);
    assert_eq!(rig.wait().1, [Action::RejectDuplicate]);
}
