//! NAFs' tickets and pushed keys in Redis or Valkey. Each decision rests on one name, as a cluster needs.

use std::time::Duration;

use redis::cmd;

use super::ticket::Ticket;
use crate::entry::{Secret, Unavailable, unix_time};
use crate::shared::Shared;

const PUSH: &str = "push";
/// A sorted set with a random member for each pushed key, scored by its expiry.
const PUSHES: &str = "bsf:pushes:1";
/// Sorted sets of tickets, scored by the time of their nonce. The 1 is the format.
const SPENT: &str = "bsf:spent:1";
const SHARDS: u8 = 16;
/// Seconds: longer than any nonce can live, on any node's clock.
const SPENT_LIFETIME: u32 = 3 * 3600;

/// Arguments: id, issued, oldest, limit, seconds, and perhaps a rival. The empty member marks the last ticket that was
/// forgotten, and so always comes first. At most two are forgotten by age or number, with any others of their millisecond.
const SPEND: &str = "
if tonumber(ARGV[2]) <= tonumber(redis.call('ZSCORE', KEYS[1], '') or 0) then return 0 end
if ARGV[6] and redis.call('ZSCORE', KEYS[1], ARGV[6]) then return 0 end
if redis.call('ZADD', KEYS[1], 'NX', ARGV[2], ARGV[1]) == 0 then return 0 end
redis.call('ZADD', KEYS[1], 'NX', 0, '')
for _ = 1, 2 do
  local first = redis.call('ZRANGE', KEYS[1], 1, 1, 'WITHSCORES')[2]
  if not first then break end
  if tonumber(first) >= tonumber(ARGV[3]) and redis.call('ZCARD', KEYS[1]) <= ARGV[4] + 1 then break end
  redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', first)
  redis.call('ZADD', KEYS[1], first, '')
end
redis.call('EXPIRE', KEYS[1], ARGV[5])
return 1";

/// Arguments: issued, seconds.
const REFUSE_UP_TO: &str = "
if tonumber(ARGV[1]) <= tonumber(redis.call('ZSCORE', KEYS[1], '') or 0) then return end
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[1])
redis.call('ZADD', KEYS[1], ARGV[1], '')
redis.call('EXPIRE', KEYS[1], ARGV[2])";

/// Arguments: member, expiry, now.
const COUNT_IN: &str = "
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[3])
redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1])
if redis.call('TTL', KEYS[1]) < ARGV[2] - ARGV[3] then redis.call('EXPIRE', KEYS[1], ARGV[2] - ARGV[3]) end";

pub(super) async fn spend(store: &Shared, ticket: Ticket, oldest: u64, limit: usize) -> Result<bool, Unavailable> {
    let mut spend = cmd("EVAL");
    spend.arg(SPEND).arg(1).arg(format!("{SPENT}:{}", ticket.id[0] % SHARDS));
    spend.arg(&ticket.id[..]).arg(ticket.issued).arg(oldest).arg(limit.div_ceil(SHARDS.into())).arg(SPENT_LIFETIME);
    spend.arg(ticket.rival.as_ref().map(|rival| &rival[..]));
    let first: bool = store.connection.query(&spend).await?;
    // A server that has restarted, or a replica that has taken over, may lack tickets from before.
    Ok(first && ticket.issued >= store.connection.linked_at())
}

/// Has every node refuse the tickets of `issued` and before.
pub(super) async fn refuse_up_to(store: &Shared, issued: u64) -> Result<(), Unavailable> {
    for shard in 0..SHARDS {
        let mut refuse = cmd("EVAL");
        refuse.arg(REFUSE_UP_TO).arg(1).arg(format!("{SPENT}:{shard}")).arg(issued).arg(SPENT_LIFETIME);
        store.connection.query::<()>(&refuse).await?;
    }
    Ok(())
}

pub(super) async fn keep_push(store: &Shared, name: &str, value: &[u8], expires: u64) -> Result<(), Unavailable> {
    let (keys, now) = (store.keys.load_full(), unix_time());
    let mut count = cmd("EVAL");
    count.arg(COUNT_IN).arg(1).arg(PUSHES).arg(&fastrand::u64(..).to_be_bytes()[..]).arg(expires).arg(now.as_secs());
    let lifetime = Duration::from_secs(expires).saturating_sub(now);
    tokio::try_join!(store.write(keys.sealing(), PUSH, name, value, lifetime), store.connection.query::<()>(&count))?;
    Ok(())
}

pub(super) async fn find_push(store: &Shared, name: &str) -> Result<Option<Secret>, Unavailable> {
    let keys = store.keys.load_full();
    store.read("GET", &keys, PUSH, name).await?.first().map(|stored| store.open(stored)).transpose()
}

pub(super) async fn count_pushes(store: &Shared) -> Result<usize, Unavailable> {
    store.connection.query(cmd("ZCOUNT").arg(PUSHES).arg(unix_time().as_secs() + 1).arg("+inf")).await
}
