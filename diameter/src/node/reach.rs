//! Whether a request would find a peer now.

use super::Node;
use super::connection::{Conduct, Link};
use super::table::{KnownPeer, Table};

impl Node {
    /// Whether a peer on the route for this realm could take a request now.
    pub fn can_reach(&self, realm: &str, application: u32) -> bool {
        takers(&self.shared.table(), realm, application).next().is_some()
    }

    /// As [`can_reach`](Self::can_reach), but a redirect agent counts only while a server behind it is connected.
    ///
    /// Nothing in a CEA marks a redirect agent. A peer is taken for one from a redirect until its next success or
    /// connection, and so is an untried peer that follows it on the route. Behind it are the servers that it has
    /// redirected to, and those that we call, that offered the application, and that no route leads to.
    pub fn can_be_served(&self, realm: &str, application: u32) -> bool {
        let (table, mut follows_an_agent) = (self.shared.table(), false);
        let leads_to_a_server = |agent: &Link| {
            let is_behind = |peer: &&KnownPeer| {
                agent.has_redirected_to(&peer.link)
                    || (is_off_route(&table, peer) && peer.link.has_offered(application))
            };
            let mut behind = table.peers().filter(is_behind).peekable();
            behind.peek().is_none() || behind.any(|peer| peer.link.can_take(application))
        };
        takers(&table, realm, application).any(|link| match link.conduct() {
            Conduct::Serves => true,
            Conduct::Unknown | Conduct::Probed => !follows_an_agent,
            Conduct::Redirects => {
                follows_an_agent = true;
                leads_to_a_server(link)
            }
        })
    }

    /// Whether [`can_be_served`](Self::can_be_served) is only a guess, which a harmless request could settle: the
    /// route's first peer has neither served nor redirected, and every server that it might redirect to has failed.
    ///
    /// It says yes only once for each connection of that peer.
    pub fn claim_probe(&self, realm: &str, application: u32) -> bool {
        let table = self.shared.table();
        let first = takers(&table, realm, application).next();
        let Some(first) = first.filter(|link| link.conduct() == Conduct::Unknown) else { return false };
        let has_failed = |peer: &KnownPeer| {
            let status = peer.link.status();
            match status.connections {
                0 => Some(status.last_error.is_some()),
                _ => peer.link.has_offered(application).then(|| !peer.link.can_take(application)),
            }
        };
        let mut servers = table.peers().filter(|peer| is_off_route(&table, peer)).filter_map(has_failed).peekable();
        servers.peek().is_some() && servers.all(|failed| failed) && first.note_probe()
    }
}

/// The peers of the route that could take a request now.
fn takers<'a>(table: &'a Table, realm: &str, application: u32) -> impl Iterator<Item = &'a Link> {
    let links = table.route(realm.as_bytes(), application).into_iter().flat_map(|route| &route.links);
    links.map(|link| &**link).filter(move |link| link.can_take(application))
}

/// We call it, though only a redirect or a Destination-Host can lead there.
fn is_off_route(table: &Table, peer: &KnownPeer) -> bool {
    peer.config.connect.is_some() && !peer.config.agent && !table.is_on_a_route(&peer.link)
}
