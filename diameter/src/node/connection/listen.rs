//! Incoming connections, until their CER says whose they are (RFC 6733 §5.6.1).

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use foldhash::HashMap;
use tokio::task::{AbortHandle, JoinSet};

use super::Command;
use super::handshake::Caller;
use crate::transport::Listener;
use crate::{Node, Stream};

/// How many connections of one listener may be short of their CER.
const MAX_GREETINGS: usize = 256;
/// The pause after `accept` fails, which is mostly for lack of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) async fn listen(node: Node, listener: Listener) {
    let mut tasks = JoinSet::new();
    let mut greetings: VecDeque<(IpAddr, AbortHandle)> = VecDeque::new();
    loop {
        let stream = match listener.accept().await {
            Ok(stream) => stream,
            Err(error) => {
                tracing::error!(listener = %listener.endpoint(), "cannot accept a connection: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        while tasks.try_join_next().is_some() {}
        greetings.retain(|(_, task)| !task.is_finished());
        if greetings.len() >= MAX_GREETINGS {
            make_room(&mut greetings);
        }
        let address = stream.remote().ip();
        greetings.push_back((address, tasks.spawn(greet(node.clone(), stream, listener.endpoint().is_tls()))));
        // A connection whose CER is already here gets its turn before the next can push it out.
        tokio::task::yield_now().await;
    }
}

/// Ends the oldest connection of the address that has the most, so that silent ones cannot lock a peer out.
fn make_room(greetings: &mut VecDeque<(IpAddr, AbortHandle)>) {
    let mut counts: HashMap<IpAddr, usize> = HashMap::default();
    greetings.iter().for_each(|(address, _)| *counts.entry(*address).or_default() += 1);
    let most = counts.values().max();
    let oldest = greetings.iter().position(|(address, _)| counts.get(address) == most);
    if let Some((address, task)) = oldest.and_then(|at| greetings.remove(at)) {
        tracing::warn!(%address, "refused a connection: {MAX_GREETINGS} are waiting to send a CER");
        task.abort();
    }
}

pub(crate) async fn greet(node: Node, stream: Stream, secure: bool) {
    let (address, patience) = (stream.remote(), node.shared.table().config.handshake_timeout);
    match tokio::time::timeout(patience, Caller::receive(&node, stream, secure)).await {
        Ok(Ok(caller)) => {
            let host = caller.capabilities.host.clone();
            node.shared.command_peer(&host, Command::Called(Box::new(caller)));
        }
        Ok(Err(refused)) => {
            tracing::warn!(peer = refused.host, %address, "refused a peer: {}", refused.reason);
            if let Some(wire) = refused.wire {
                wire.close().await;
            }
        }
        Err(_) => tracing::warn!(%address, "refused a peer: no CER came within {patience:?}"),
    }
}
