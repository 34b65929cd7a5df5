//! The questions that one server is asked, twice a second.

use std::time::Instant;

use redis::aio::MultiplexedConnection;
use redis::{Value, cmd};

use super::fault::{Extent, Fault, within};
use super::server::{Address, Layout, Role, Server};
use super::slots::{self, Slots};
use super::view::View;

/// How long replicas may take to acknowledge, in milliseconds. The connection serves nothing else meanwhile.
const ACKNOWLEDGEMENT: u64 = 250;

/// What a primary is asked besides.
pub(super) struct Duty {
    /// Some of its slots.
    pub slots: Slots,
    /// Whether so many replicas still follow it.
    pub replicas: Option<usize>,
}

/// What a server answered.
pub(super) struct Report {
    /// What it says was true at this time or later.
    pub asked: Instant,
    /// There is one unless the fault makes the server unreachable.
    pub link: Option<MultiplexedConnection>,
    /// The link is a new one.
    pub dialled: bool,
    pub view: Option<View>,
    pub fault: Option<Fault>,
    /// It was asked as a primary.
    pub on_duty: bool,
    /// The replicas of its [`Duty`] follow it.
    pub followed: bool,
}

impl Report {
    pub fn blank(asked: Instant) -> Self {
        Self { asked, link: None, dialled: false, view: None, fault: None, on_duty: false, followed: false }
    }

    pub fn fail(&mut self, fault: Fault) {
        self.link.take_if(|_| fault.extent == Extent::Unreachable);
        self.fault = Some(fault);
    }
}

pub(super) struct Probe<'a> {
    pub server: &'a Server,
    pub address: &'a Address,
    pub role: Role,
    pub duty: Option<Duty>,
}

impl Probe<'_> {
    pub async fn run(&self, link: Option<MultiplexedConnection>) -> Report {
        let had_link = link.is_some();
        let report = self.attempt(link).await;
        // A connection that was merely closed is no outage. Silence is reported at once, for others to stop waiting.
        if had_link && report.link.is_none() && report.fault != Some(Fault::silence(self.server.timeout)) {
            return self.attempt(None).await;
        }
        report
    }

    async fn attempt(&self, link: Option<MultiplexedConnection>) -> Report {
        let mut report = Report { on_duty: self.duty.is_some(), link, ..Report::blank(Instant::now()) };
        if let Err(fault) = self.fill(&mut report).await {
            report.fail(fault);
        }
        report
    }

    async fn fill(&self, report: &mut Report) -> Result<(), Fault> {
        let Self { server, address, role, duty } = self;
        let mut link = match &report.link {
            Some(link) => link.clone(),
            None => within(server.timeout, async { Ok(server.connect(address, *role).await?) }).await?,
        };
        report.dialled = report.link.is_none();
        (report.link, report.asked) = (Some(link.clone()), Instant::now());
        report.view = match (&server.layout, role) {
            (Layout::Cluster, _) => Some(within(server.timeout, View::of_cluster(&mut link, address)).await?),
            (Layout::Sentinel(name), Role::Sentinel) => {
                Some(within(server.timeout, View::of_sentinel(&mut link, name)).await?)
            }
            _ => None,
        };
        let Some(duty) = duty else { return Ok(()) };
        let name = slots::probe_name(&duty.slots);
        within(server.timeout, self.try_writes(&mut link, &name)).await?;
        if let Some(replicas) = duty.replicas {
            report.followed = within(server.timeout, is_followed(&mut link, &name, replicas)).await == Ok(true);
        }
        Ok(())
    }

    /// Neither write changes anything. A full server refuses only the second, and one that is too old the first.
    async fn try_writes(&self, link: &mut MultiplexedConnection, name: &str) -> Result<(), Fault> {
        let mut writes = redis::pipe();
        writes.ignore_errors().cmd("GETDEL").arg(name).cmd("SET").arg(name).arg("").arg("XX").cmd("HELLO");
        let (delete, add, hello): (Value, Value, Value) = writes.query_async(link).await?;
        let in_cluster = self.server.layout == Layout::Cluster;
        if !in_cluster && is_replica(&hello) {
            return Err(Fault::replica());
        }
        match delete.extract_error().and(add.extract_error()) {
            // The slot is moving or has moved, and commands will follow it.
            Err(error) if in_cluster && error.redirect_node().is_some() => Ok(()),
            outcome => Ok(outcome.map(drop)?),
        }
    }
}

/// Whether so many replicas acknowledge a write. One that does has not been promoted.
async fn is_followed(link: &mut MultiplexedConnection, name: &str, replicas: usize) -> Result<bool, Fault> {
    cmd("SET").arg(name).arg("").arg("PX").arg(1000).exec_async(link).await?;
    Ok(cmd("WAIT").arg(replicas).arg(ACKNOWLEDGEMENT).query_async::<usize>(link).await? >= replicas)
}

/// Reads the answer to HELLO, which gives the server's role and which no ACL can forbid.
pub(super) fn is_replica(hello: &Value) -> bool {
    let is = |value: &Value, text: &[u8]| matches!(value, Value::BulkString(octets) if octets == text);
    hello.as_map_iter().is_some_and(|mut fields| fields.any(|(key, value)| is(key, b"role") && !is(value, b"master")))
}
