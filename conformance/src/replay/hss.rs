//! The recorded HSS: it answers a live node's MARs as it answered the recorded ones.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use diameter::{Answer, Config, Endpoint, Handler, Message, Node, Request, ResultCode};
use dictionaries::base;
use foldhash::HashMap;
use messages::applications;
use parking_lot::Mutex;
use text::error::{Result, usage};

use super::script::{Script, origin};
use crate::report::{Party, Rung};
use crate::tester::{Draft, Tester};
use crate::verify::{built_in, subscriber};

/// How long the node may take to call: a little over the 30 s that RFC 6733 §2.1 recommends between attempts.
const PATIENCE: Duration = Duration::from_secs(45);
/// A node that asks more often than this for one request is in a loop.
const MAX_MARS: usize = 16;

pub(super) struct Hss {
    node: Node,
    desk: Arc<Desk>,
}

struct Desk {
    script: Arc<Script>,
    by_subscriber: HashMap<Vec<u8>, usize>,
    /// The recorded exchange that belongs to the request now being replayed.
    expected: Mutex<Option<usize>>,
    served: Mutex<Vec<Served>>,
}

/// A live MAR.
pub(super) struct Served {
    pub(super) request: Message,
    answer: Option<Message>,
    /// The recorded exchange that answered it.
    pub(super) zh: Option<usize>,
}

impl Served {
    pub(super) fn rungs(self, recorded: Option<&Message>) -> impl Iterator<Item = Rung> {
        let asked = Rung {
            from: Party::Node,
            to: Party::Hss,
            live: Some(self.request.into()),
            recorded: recorded.cloned().map(Into::into),
        };
        let answered = self.answer.map(|answer| Rung {
            from: Party::Hss,
            to: Party::Node,
            live: Some(answer.into()),
            recorded: None,
        });
        [asked].into_iter().chain(answered)
    }
}

impl Hss {
    /// Listens, and waits until the node has called.
    pub(super) fn start(tester: &Tester, script: &Arc<Script>, listen: Endpoint, host: Option<&str>) -> Result<Self> {
        let recorded =
            script.zh.iter().find_map(|exchange| exchange.receiver.clone().or_else(|| origin(exchange.answer()?)));
        let nameless = || usage("--hss: the capture does not show the HSS's name; give it with --hss-host");
        let host = host.or(recorded.as_ref().map(|hss| &*hss.host)).ok_or_else(nameless)?;
        let realm =
            recorded.as_ref().map_or_else(|| host.split_once('.').map_or(host, |(_, domain)| domain), |hss| &hss.realm);
        let mut config = Config::new(host, realm);
        (config.listen, config.applications) = (vec![listen.clone()], vec![applications::ZH]);
        config.dictionary = Arc::new(built_in().clone());
        // The address on the command line decides who can reach it.
        config.accept_unknown_from = ["0.0.0.0/0", "::/0"].iter().flat_map(|range| range.parse()).collect();
        let subscribers = script
            .zh
            .iter()
            .enumerate()
            .filter_map(|(index, exchange)| Some((subscriber(&exchange.request.message)?, index)));
        let desk = Arc::new(Desk {
            script: script.clone(),
            by_subscriber: subscribers.collect(),
            expected: Mutex::default(),
            served: Mutex::default(),
        });
        let node = tester.runtime.block_on(Node::start(config, Answering(desk.clone()))).context("--hss")?;

        errln!("waiting for the node to call {} at {listen}", text::safe(host));
        let deadline = Instant::now() + PATIENCE;
        while !node.status().iter().any(|peer| peer.connection.is_some()) {
            anyhow::ensure!(
                Instant::now() < deadline,
                "no node called {listen} within 45 s; give it a peer {host} that connects there, and a route to it"
            );
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(Self { node, desk })
    }

    pub(super) fn expect(&self, zh: Option<usize>) {
        *self.desk.expected.lock() = zh;
    }

    /// The MARs since the last call.
    pub(super) fn served(&self) -> Vec<Served> {
        std::mem::take(&mut self.desk.served.lock())
    }

    pub(super) fn stop(&self, tester: &Tester) {
        // A MAR that the recorded HSS never answered is still in flight.
        _ = tester.runtime.block_on(async { tokio::time::timeout(Duration::from_secs(1), self.node.shutdown()).await });
    }
}

struct Answering(Arc<Desk>);

impl Handler for Answering {
    async fn handle(&self, request: Request) -> Answer {
        let (desk, live) = (&self.0, request.message());
        let whom = subscriber(live);
        let expected = desk.expected.lock().filter(|index| subscriber(&desk.script.zh[*index].request.message) == whom);
        let zh = expected.or_else(|| desk.by_subscriber.get(&whom?).copied());
        let answer = match zh.map(|index| desk.script.zh[index].answer()) {
            Some(recorded) => recorded.map(|recorded| readdressed(recorded, live)),
            None => Some(request.refuse(&diameter::Fault::new(
                ResultCode::UNABLE_TO_COMPLY,
                "the capture has no MAR for this subscriber",
            ))),
        };
        let noted = Served { request: live.clone(), answer: answer.clone().map(Answer::finish), zh };
        {
            let mut served = desk.served.lock();
            served.truncate(MAX_MARS - 1);
            served.push(noted);
        }
        match answer {
            Some(answer) => answer,
            None => std::future::pending().await,
        }
    }

    /// The recorded HSS may have stood behind an agent, under any name.
    fn proxies(&self, _: &Message) -> bool {
        true
    }
}

/// The recorded answer, with the live request's identifiers.
fn readdressed(recorded: &Message, live: &Message) -> Answer {
    let session = crate::verify::data(live, base::SESSION_ID).unwrap_or_default();
    let answer = Draft::of(recorded).set(base::SESSION_ID, session).without(base::PROXY_INFO);
    let mut answer =
        answer.header(|header| *header = diameter::Header { flags: header.flags, ..live.header() }).builder();
    live.find_all(base::PROXY_INFO).for_each(|avp| _ = answer.put_avp(avp));
    answer
}
