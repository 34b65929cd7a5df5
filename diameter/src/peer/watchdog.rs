//! The watchdog of RFC 3539 §3.4.1, for the life of one connection. Its INITIAL and DOWN are the peer machine's.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Status {
    Okay,
    Suspect,
    /// With NumDWA.
    Reopen(i8),
}

/// What an expired timer calls for.
#[derive(Debug, PartialEq)]
pub(super) enum Expiry {
    SendWatchdog,
    Failover,
    CloseConnection,
    Nothing,
}

#[derive(Debug)]
pub(super) struct Watchdog {
    pub(super) status: Status,
    pub(super) pending: bool,
}

impl Watchdog {
    /// INITIAL, connection up: OKAY. DOWN, connection up: REOPEN, and the caller sends the first probe.
    pub(super) fn new(reopened: bool) -> Self {
        Self { status: if reopened { Status::Reopen(0) } else { Status::Okay }, pending: reopened }
    }

    /// Any message came. Returns whether the timer starts again.
    pub(super) fn on_message(&mut self) -> bool {
        match self.status {
            // OKAY: SetWatchdog. SUSPECT: Failback, SetWatchdog.
            Status::Okay | Status::Suspect => self.status = Status::Okay,
            // REOPEN: only a DWA counts. The RFC throws other messages away; we serve them.
            Status::Reopen(_) => return false,
        }
        true
    }

    /// The message was a DWA.
    pub(super) fn on_answer(&mut self) {
        if let (Status::Reopen(answers), true) = (self.status, self.pending) {
            // REOPEN, NumDWA == 2: Failback. REOPEN, NumDWA < 2: NumDWA++.
            self.status = if answers == 2 { Status::Okay } else { Status::Reopen(answers + 1) };
        }
        self.pending = false;
    }

    pub(super) fn on_timer(&mut self) -> Expiry {
        match (self.status, self.pending) {
            (Status::Okay | Status::Reopen(_), false) => {
                self.pending = true;
                Expiry::SendWatchdog
            }
            (Status::Okay, true) => {
                self.status = Status::Suspect;
                Expiry::Failover
            }
            (Status::Reopen(0..), true) => {
                self.status = Status::Reopen(-1);
                Expiry::Nothing
            }
            (Status::Suspect, _) | (Status::Reopen(_), true) => Expiry::CloseConnection,
        }
    }
}
