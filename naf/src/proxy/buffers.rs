//! Bodies that `auth-int` covers, which must be held whole.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use http::{BodyError, Stream};
use http_body_util::{BodyExt, Limited};
use hyper::body::Body;

/// Of all bodies together, beyond the first octets of each.
const MAX_HELD: usize = 256 << 20;
/// So that large bodies cannot keep small ones out. The limit on connections bounds these.
const FREE: usize = 16 << 10;

#[derive(Default)]
pub(crate) struct Buffers(Arc<AtomicUsize>);

struct Held {
    octets: Vec<u8>,
    charged: usize,
    total: Arc<AtomicUsize>,
}

impl Buffers {
    /// The whole of `body`, or `None` if there is no room now. The room is free again when the octets are dropped.
    pub async fn hold(&self, body: &mut Stream, limit: usize, within: Duration) -> Result<Option<Bytes>, BodyError> {
        if body.is_end_stream() {
            return Ok(Some(Bytes::new()));
        }
        let mut held = Held { octets: Vec::new(), charged: 0, total: self.0.clone() };
        let reading = async {
            while body.size_hint().lower().saturating_add(held.octets.len() as u64) <= limit as u64 {
                let Some(frame) = body.frame().await else { return Ok(Some(Bytes::from_owner(held))) };
                held.octets.extend_from_slice(&frame?.into_data().unwrap_or_default());
                let more = held.octets.capacity().saturating_sub(FREE + held.charged);
                held.charged += more;
                if more > 0 && self.0.fetch_add(more, Relaxed) + more > MAX_HELD {
                    return Ok(None);
                }
            }
            Err(BodyError::TooLarge(limit))
        };
        tokio::time::timeout(within, reading).await.unwrap_or(Err(BodyError::TimedOut))
    }
}

/// Takes up to 8 MiB more of a body that was refused, so that the client is listening when the refusal comes.
pub(crate) async fn discard(body: Stream, within: Duration) {
    let mut rest = Limited::new(body, 8 << 20);
    let _ = tokio::time::timeout(within, async { while let Some(Ok(_)) = rest.frame().await {} }).await;
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.octets
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.total.fetch_sub(self.charged, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn large_bodies_share_their_room_and_small_ones_always_fit() {
        let buffers = Buffers(Arc::new(AtomicUsize::new(MAX_HELD - 3 * FREE)));
        let hold =
            async |size| buffers.hold(&mut Bytes::from(vec![0; size]).into(), 4 * FREE, Duration::from_secs(60)).await;
        let first = hold(4 * FREE).await.unwrap().unwrap();
        assert!(hold(2 * FREE).await.unwrap().is_none() && hold(FREE).await.unwrap().is_some());
        drop(first);
        assert!(hold(2 * FREE).await.unwrap().is_some());
        assert!(matches!(hold(4 * FREE + 1).await, Err(BodyError::TooLarge(_))));
        assert_eq!(buffers.0.load(Relaxed), MAX_HELD - 3 * FREE);
    }
}
