//! Which primaries may be used, decided from the servers' reports. It does no I/O, and is told the time.
//!
//! A primary that was cut off or paused does not know that it has been replaced, and would serve bootstraps that have
//! since been superseded on its successor. So a primary is used only within a [`LEASE`] of when most voters last named
//! it, and a new one is written to only a `LEASE` after most first did. By then every node has left the old one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use redis::aio::MultiplexedConnection;
use tokio::sync::Notify;

use super::fault::{Extent, Fault};
use super::probe::{Duty, Report};
use super::server::{Address, Layout, Role, Server};
use super::view::View;

/// Three probes' time. All nodes that share a store must agree on it.
pub(super) const LEASE: Duration = Duration::from_millis(1500);
/// A server that nobody has named for so long is no longer asked.
const FORGOTTEN: Duration = Duration::from_secs(30);

/// A server that is asked.
pub(super) struct Member {
    pub role: Role,
    pub report: Option<Report>,
    /// Ends the pause between its probes.
    pub wake: Arc<Notify>,
    named: Instant,
}

struct Primary {
    since: Instant,
    lease: Option<Lease>,
}

#[derive(Clone, Copy)]
struct Lease {
    writes_from: Instant,
    ends: Instant,
}

/// What a command may do about a server.
pub(super) enum Verdict<T> {
    Go(T),
    /// Until the next report, or this time.
    Wait(Option<Instant>),
    Fail(Fault),
}

impl<T> Verdict<T> {
    pub fn and_then<U>(self, next: impl FnOnce(T) -> Verdict<U>) -> Verdict<U> {
        match self {
            Self::Go(value) => next(value),
            Self::Wait(until) => Verdict::Wait(until),
            Self::Fail(fault) => Verdict::Fail(fault),
        }
    }
}

pub(super) struct Topology {
    layout: Layout,
    listed: Vec<Address>,
    /// How long a primary may be without a lease before that is a fault.
    pub patience: Duration,
    members: HashMap<Address, Member>,
    /// Members that have no task yet.
    pub newcomers: Vec<Address>,
    /// The view that most witnesses share, or last shared.
    view: View,
    primaries: HashMap<Address, Primary>,
    /// Since when the primaries, and the connections to them, have been the same.
    pub unbroken_since: Instant,
}

impl Topology {
    pub fn new(server: &Server, now: Instant) -> Self {
        let alone = server.layout == Layout::Alone;
        let mut topology = Self {
            layout: server.layout.clone(),
            listed: server.listed.clone(),
            patience: server.timeout,
            members: HashMap::new(),
            newcomers: Vec::new(),
            view: if alone { View::of_one(server.listed[0].clone()) } else { View::default() },
            primaries: HashMap::new(),
            unbroken_since: now,
        };
        topology.decide(now);
        topology
    }

    /// Has a server asked from now on.
    pub fn meet(&mut self, address: &Address, role: Role, now: Instant) {
        if let Some(member) = self.members.get_mut(address) {
            member.named = now;
        } else {
            self.members.insert(address.clone(), Member { role, report: None, wake: Arc::default(), named: now });
            self.newcomers.push(address.clone());
        }
    }

    pub fn member(&self, address: &Address) -> Option<&Member> {
        self.members.get(address)
    }

    pub fn duty(&self, address: &Address, now: Instant) -> Option<Duty> {
        let (slots, _) =
            self.view.shards.iter().filter(|shard| shard.1 == *address).max_by_key(|shard| shard.0.len())?;
        // Without most of the Sentinels, a primary holds while every replica that could replace it follows it.
        let unconfirmed = || self.named_by_most(address).is_none_or(|named| named + LEASE <= now);
        let replicas = (matches!(self.layout, Layout::Sentinel(_)) && unconfirmed()).then_some(self.view.replicas);
        Some(Duty { slots: slots.clone(), replicas })
    }

    /// Takes a member's report. It says whether the member is still to be asked.
    pub fn report(&mut self, address: &Address, report: Report, now: Instant) -> bool {
        if report.dialled && self.primaries.contains_key(address) {
            self.unbroken_since = self.unbroken_since.max(now);
        }
        if let Some(member) = self.members.get_mut(address) {
            member.report = Some(report);
        }
        self.decide(now);
        if self.members.get(address).is_some_and(|member| member.named + FORGOTTEN < now) {
            self.members.remove(address);
        }
        self.members.contains_key(address)
    }

    /// Takes a fault that a command met, until the member's next report.
    pub fn note(&mut self, address: &Address, fault: Fault) {
        if let Some(report) = self.members.get_mut(address).and_then(|member| member.report.as_mut())
            && report.fault.as_ref().is_none_or(|known| known.extent < fault.extent)
        {
            report.fail(fault);
        }
    }

    fn decide(&mut self, now: Instant) {
        if let Some(mut view) = self.most_shared_view(now) {
            if self.lowers_quorum_alone(&view, now) {
                (view.voters, view.replicas) =
                    (view.voters.max(self.view.voters), view.replicas.max(self.view.replicas));
                let forgotten: Vec<_> =
                    self.view.others.iter().filter(|old| !view.others.contains(old)).cloned().collect();
                view.others.extend(forgotten);
            }
            self.view = view;
        }
        let witnesses = if matches!(self.layout, Layout::Sentinel(_)) { Role::Sentinel } else { Role::Data };
        for address in [&self.listed[..], &self.view.others].concat() {
            self.meet(&address, witnesses, now);
        }
        self.primaries.retain(|address, _| self.view.names(address));
        for (_, address) in self.view.shards.clone() {
            self.meet(&address, Role::Data, now);
            self.renew(address, now);
        }
    }

    fn views(&self) -> impl Iterator<Item = (&Address, Instant, &View)> {
        self.members.iter().filter_map(|(address, member)| {
            let report = member.report.as_ref()?;
            Some((address, report.asked, report.view.as_ref()?))
        })
    }

    /// By witness.
    fn recent_views(&self, now: Instant) -> HashMap<&str, &View> {
        let recent = self.views().filter(|&(_, asked, _)| now < asked + LEASE);
        recent.map(|(.., view)| (view.witness.as_str(), view)).collect()
    }

    /// A Sentinel that was reset behind a partition knows of no others, and must not become a majority by itself.
    fn lowers_quorum_alone(&self, view: &View, now: Instant) -> bool {
        matches!(self.layout, Layout::Sentinel(_))
            && (view.voters < self.view.voters || view.replicas < self.view.replicas)
            && self.recent_views(now).values().filter(|other| other.shards == view.shards).count()
                <= self.view.voters / 2
    }

    /// Of the views that are recent. A tie goes to the view in force, and then to the one with the most voters, since a
    /// Sentinel that has just started knows of no others.
    fn most_shared_view(&self, now: Instant) -> Option<View> {
        let by_witness = self.recent_views(now);
        let mut backing = HashMap::<_, usize>::new();
        by_witness.values().for_each(|view| *backing.entry(&view.shards).or_default() += 1);
        let rank = |view: &&View| (backing[&view.shards], view.shards == self.view.shards, view.voters, view.replicas);
        by_witness.into_values().max_by_key(rank).cloned()
    }

    /// The latest time since which most voters have named this primary.
    fn named_by_most(&self, primary: &Address) -> Option<Instant> {
        let mut votes = HashMap::new();
        for (address, asked, view) in self.views() {
            if view.names(primary) && (self.layout != Layout::Cluster || self.view.names(address)) {
                votes.entry(&view.witness).and_modify(|time| *time = asked.max(*time)).or_insert(asked);
            }
        }
        let mut times: Vec<_> = votes.into_values().collect();
        times.sort_unstable();
        times.into_iter().nth_back(self.view.voters / 2)
    }

    fn renew(&mut self, address: Address, now: Instant) {
        let member = &self.members[&address];
        if member.report.as_ref().is_some_and(|report| !report.on_duty) {
            member.wake.notify_one();
        }
        let followed = member.report.as_ref().filter(|report| report.followed).map(|report| report.asked);
        let ends = self.named_by_most(&address).max(followed).map(|named| named + LEASE).filter(|&ends| now < ends);
        let primary = self.primaries.entry(address).or_insert(Primary { since: now, lease: None });
        primary.lease = match (primary.lease, ends) {
            (Some(lease), _) if now < lease.ends + self.patience => {
                Some(Lease { ends: ends.unwrap_or(lease.ends).max(lease.ends), ..lease })
            }
            (_, ends) => ends.map(|ends| Lease { writes_from: now + LEASE, ends }),
        };
        self.unbroken_since =
            self.unbroken_since.max(primary.lease.map_or(self.unbroken_since, |lease| lease.writes_from));
    }

    /// The primary of a slot.
    pub fn owner(&self, slot: u16) -> Verdict<&Address> {
        let shards = &self.view.shards;
        match shards.get(shards.partition_point(|(slots, _)| *slots.end() < slot)) {
            Some((slots, primary)) if slots.contains(&slot) => Verdict::Go(primary),
            _ if shards.is_empty() => self.without_a_view(),
            _ => Verdict::Fail(Fault::unreachable(format_args!("no member of the cluster serves slot {slot}"))),
        }
    }

    fn without_a_view<T>(&self) -> Verdict<T> {
        if self.listed.iter().any(|address| self.members[address].report.is_none()) {
            return Verdict::Wait(None);
        }
        Verdict::Fail(self.witness_fault().unwrap_or_else(|| Fault::unreachable("its servers answer too slowly")))
    }

    /// Why a witness gives no view; a listed one's reason before another's.
    fn witness_fault(&self) -> Option<Fault> {
        self.listed.iter().chain(self.members.keys()).find_map(|address| {
            let report = self.members.get(address)?.report.as_ref().filter(|report| report.view.is_none())?;
            Some(report.fault.as_ref()?.at(address))
        })
    }

    /// The connection for a command. Writes go to a server that is said to refuse them, for it may have recovered.
    pub fn link(&self, address: &Address, writes: bool, now: Instant) -> Verdict<MultiplexedConnection> {
        let Some(report) = self.members.get(address).and_then(|member| member.report.as_ref()) else {
            return Verdict::Wait(None);
        };
        match (&report.link, &report.fault) {
            (Some(link), _) => self.lease(address, writes, now).and_then(|()| Verdict::Go(link.clone())),
            (None, Some(fault)) => Verdict::Fail(fault.at(address)),
            (None, None) => Verdict::Wait(None),
        }
    }

    fn lease(&self, address: &Address, writes: bool, now: Instant) -> Verdict<()> {
        // A server that is not yet known as a primary is used only where a primary has sent us to it.
        let Some(primary) = self.primaries.get(address).filter(|_| self.layout != Layout::Alone) else {
            return Verdict::Go(());
        };
        match primary.lease {
            Some(lease) if writes && now < lease.writes_from => Verdict::Wait(Some(lease.writes_from)),
            Some(lease) if now < lease.ends => Verdict::Go(()),
            lease if now < lease.map_or(primary.since, |lease| lease.ends) + self.patience => Verdict::Wait(None),
            _ => {
                let voters = if self.layout == Layout::Cluster { "primaries" } else { "Sentinels" };
                let doubt = format!("it may have been replaced: most {voters} do not confirm that it is a primary");
                let doubt = Fault::unreachable(doubt).at(address);
                Verdict::Fail(self.witness_fault().iter().fold(doubt, Fault::after))
            }
        }
    }

    /// The worst fault of any primary.
    pub fn fault(&self, now: Instant) -> Option<Fault> {
        if self.primaries.is_empty() {
            return if let Verdict::Fail(fault) = self.without_a_view::<()>() { Some(fault) } else { None };
        }
        let fault = |address: &Address| {
            let own = self.members[address].report.as_ref()?.fault.as_ref().map(|fault| fault.at(address));
            match self.lease(address, false, now) {
                Verdict::Fail(doubt) if own.as_ref().is_none_or(|own| own.extent < Extent::Unreachable) => Some(doubt),
                _ => own,
            }
        };
        self.view.shards.iter().filter_map(|(_, address)| fault(address)).max_by_key(|fault| fault.extent)
    }

    /// When every primary can be written to, once all have answered and have a lease.
    pub fn ready_from(&self, now: Instant) -> Option<Instant> {
        let ready = |(address, primary): (&Address, &Primary)| {
            self.members[address].report.as_ref().filter(|report| report.on_duty)?;
            if self.layout == Layout::Alone { Some(now) } else { Some(primary.lease?.writes_from) }
        };
        self.primaries.iter().map(ready).collect::<Option<Vec<_>>>()?.into_iter().max()
    }

    pub fn primaries(&self) -> impl Iterator<Item = &Address> {
        self.primaries.keys()
    }
}

#[cfg(test)]
mod tests;
