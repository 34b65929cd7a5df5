//! Who the primaries are, as one member of a cluster or one Sentinel sees it.

use std::collections::{HashMap, HashSet};

use redis::aio::MultiplexedConnection;
use redis::{Value, cmd, from_redis_value_ref};

use super::fault::Fault;
use super::server::Address;
use super::slots::{self, Slots};

#[derive(Debug, Clone, Default)]
pub(super) struct View {
    /// Tells witnesses apart, though one may be known under two addresses.
    pub witness: String,
    /// The primary of each range of slots, in the slots' order.
    pub shards: Vec<(Slots, Address)>,
    /// Who else can be asked.
    pub others: Vec<Address>,
    /// How many witnesses have a vote in a failover: a cluster's primaries, or all Sentinels.
    pub voters: usize,
    /// How many replicas a Sentinel could promote.
    pub replicas: usize,
}

impl View {
    /// A server that is alone needs no witness.
    pub fn of_one(primary: Address) -> Self {
        Self { shards: vec![(slots::ALL, primary)], ..Self::default() }
    }

    pub fn names(&self, primary: &Address) -> bool {
        self.shards.iter().any(|(_, named)| named == primary)
    }

    pub async fn of_cluster(link: &mut MultiplexedConnection, asked: &Address) -> Result<Self, Fault> {
        let ranges: Vec<Vec<Value>> = cmd("CLUSTER").arg("SLOTS").query_async(link).await?;
        let mut view = Self { witness: asked.to_string(), ..Self::default() };
        for range in &ranges {
            let [first, last, primary, replicas @ ..] = &range[..] else { continue };
            let slots = from_redis_value_ref(first)?..=from_redis_value_ref::<u16>(last)?.min(*slots::ALL.end());
            let primary = member(primary, asked).ok_or_else(|| {
                Fault::unreachable("a primary is announced without an address; give each `cluster-announce-hostname`")
            })?;
            view.others.extend(replicas.iter().filter_map(|replica| member(replica, asked)));
            view.shards.extend((!slots.is_empty()).then_some((slots, primary)));
        }
        view.shards.sort_by_key(|(slots, _)| *slots.start());
        view.voters = view.shards.iter().map(|(_, primary)| primary).collect::<HashSet<_>>().len();
        if view.shards.is_empty() { Err(Fault::unreachable("its cluster has no slots assigned")) } else { Ok(view) }
    }

    pub async fn of_sentinel(link: &mut MultiplexedConnection, name: &str) -> Result<Self, Fault> {
        type Fields = HashMap<String, String>;
        let mut questions = redis::pipe();
        questions.ignore_errors().cmd("SENTINEL").arg("MYID");
        // MASTER has an address too, but the Sentinel that leads a failover changes that one last.
        for question in ["MASTER", "GET-MASTER-ADDR-BY-NAME", "SENTINELS"] {
            questions.cmd("SENTINEL").arg(question).arg(name);
        }
        let answers: Vec<Value> = questions.query_async(link).await?;
        let answers = answers.into_iter().map(Value::extract_error).collect::<Result<_, _>>()?;
        let (witness, primary, (host, port), others): (String, Fields, (String, u16), Vec<Fields>) =
            redis::from_redis_value(Value::Array(answers))?;

        let replicas = primary.get("num-slaves").and_then(|count| count.parse().ok());
        let address = |of: &Fields| Some(Address { host: of.get("ip")?.clone(), port: of.get("port")?.parse().ok()? });
        Ok(Self {
            witness,
            voters: others.len() + 1,
            others: others.iter().filter_map(address).collect(),
            replicas: replicas.ok_or_else(|| Fault::unreachable("it does not count the primary's replicas"))?,
            ..Self::of_one(Address { host, port })
        })
    }
}

/// A member in the answer to CLUSTER SLOTS.
fn member(entry: &Value, asked: &Address) -> Option<Address> {
    let [host, port, ..] = entry.as_sequence()? else { return None };
    let host: Option<String> = from_redis_value_ref(host).ok()?;
    announced(host.as_deref().unwrap_or_default(), from_redis_value_ref(port).ok()?, asked)
}

/// Where MOVED or ASK points.
pub(super) fn redirect(target: &str, asked: &Address) -> Option<Address> {
    let (host, port) = target.rsplit_once(':')?;
    announced(host.trim_matches(['[', ']']), port.parse().ok()?, asked)
}

/// No host means that of the member that was asked, and `?` a member that lacks the name it should announce.
fn announced(host: &str, port: u16, asked: &Address) -> Option<Address> {
    match host {
        "?" => None,
        "" | "0.0.0.0" | "::" => Some(Address { host: asked.host.clone(), port }),
        _ => Some(Address { host: host.to_owned(), port }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_is_read_in_each_form() {
        let asked = Address { host: "store1.example".into(), port: 1 };
        for (target, expected) in [
            ("192.0.2.1:7000", Some("192.0.2.1:7000")),
            ("2001:db8::1:7000", Some("[2001:db8::1]:7000")),
            ("[2001:db8::1]:7000", Some("[2001:db8::1]:7000")),
            (":7000", Some("store1.example:7000")),
            ("?:7000", None),
            ("store2.example", None),
        ] {
            assert_eq!(redirect(target, &asked).map(|address| address.to_string()).as_deref(), expected);
        }
    }
}
