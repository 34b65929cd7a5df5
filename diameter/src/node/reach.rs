//! Whether a request would find a peer now.

use super::Node;
use super::connection::Link;
use super::table::{KnownPeer, Table};

impl Node {
    /// Whether a peer on the route for this realm could take a request now.
    pub fn can_reach(&self, realm: &str, application: u32) -> bool {
        let table = self.shared.table();
        let route = table.route(realm.as_bytes(), application);
        route.is_some_and(|route| route.links.iter().any(|link| link.can_take(application)))
    }

    /// As [`can_reach`](Self::can_reach), but a redirect agent counts only while a server behind it is connected.
    ///
    /// Nothing in a CEA marks a redirect agent. A peer is taken for one until it has served a request itself, if
    /// there are servers behind it: those that it has redirected to, and those that we call, that offered the
    /// application, and that no route leads to.
    pub fn can_be_served(&self, realm: &str, application: u32) -> bool {
        let table = self.shared.table();
        let serves = |link: &Link| {
            let mut behind = table.peers().filter(|peer| stands_behind(&table, peer, link, application)).peekable();
            link.has_served() || behind.peek().is_none() || behind.any(|peer| peer.link.can_take(application))
        };
        let route = table.route(realm.as_bytes(), application);
        route.is_some_and(|route| route.links.iter().any(|link| link.can_take(application) && serves(link)))
    }
}

fn stands_behind(table: &Table, server: &KnownPeer, agent: &Link, application: u32) -> bool {
    let is_there_for_redirects = server.config.connect.is_some()
        && !server.config.agent
        && server.link.has_offered(application)
        && !table.is_on_a_route(&server.link);
    is_there_for_redirects || agent.has_redirected_to(&server.link)
}
