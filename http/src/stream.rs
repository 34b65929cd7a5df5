//! Bodies that pass through as they come, for a proxy.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use hyper::StatusCode;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::time::{Sleep, sleep};

/// hyper copies each piece into a buffer that lasts as long as the connection, so a body at hand leaves in small ones.
const PIECE: usize = 16 << 10;

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than the limit of {0} octets")]
    TooLarge(usize),
    #[error("the body did not arrive in time")]
    TimedOut,
    #[error("the body is incomplete")]
    Broken,
}

impl BodyError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::TimedOut => StatusCode::REQUEST_TIMEOUT,
            Self::Broken => StatusCode::BAD_REQUEST,
        }
    }
}

/// Counts a connection's requests and the pieces of its streams. While it grows, the connection is not idle.
#[derive(Clone, Default)]
pub struct Activity(Arc<AtomicU64>);

impl Activity {
    pub fn count(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(crate) fn note(&self) {
        self.0.fetch_add(1, Relaxed);
    }
}

/// A body that is at hand, or one that is still coming. Trailers are dropped.
pub struct Stream(Source);

enum Source {
    Whole(Bytes),
    Passing { incoming: Incoming, patience: Duration, silence: Option<Pin<Box<Sleep>>>, activity: Activity },
}

impl Stream {
    /// Of any length. It fails if the next piece is wanted, and does not come within `patience`.
    pub fn passing(incoming: Incoming, patience: Duration, activity: Activity) -> Self {
        match incoming.is_end_stream() {
            true => Bytes::new().into(),
            false => Self(Source::Passing { incoming, patience, silence: None, activity }),
        }
    }

    /// A copy, if the body is at hand.
    pub fn try_clone(&self) -> Option<Self> {
        if let Source::Whole(octets) = &self.0 { Some(octets.clone().into()) } else { None }
    }
}

impl From<Bytes> for Stream {
    fn from(octets: Bytes) -> Self {
        Self(Source::Whole(octets))
    }
}

impl Body for Stream {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        match &mut self.0 {
            Source::Whole(octets) if octets.is_empty() => Poll::Ready(None),
            Source::Whole(octets) => Poll::Ready(Some(Ok(Frame::data(octets.split_to(octets.len().min(PIECE)))))),
            Source::Passing { incoming, patience, silence, activity } => {
                let Poll::Ready(frame) = Pin::new(incoming).poll_frame(cx) else {
                    ready!(silence.get_or_insert_with(|| Box::pin(sleep(*patience))).as_mut().poll(cx));
                    return Poll::Ready(Some(Err(BodyError::TimedOut)));
                };
                *silence = None;
                activity.note();
                let data = frame.filter(|frame| !frame.as_ref().is_ok_and(Frame::is_trailers));
                Poll::Ready(data.map(|frame| frame.map_err(|_| BodyError::Broken)))
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        match &self.0 {
            Source::Whole(octets) => octets.is_empty(),
            Source::Passing { incoming, .. } => incoming.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Source::Whole(octets) => SizeHint::with_exact(octets.len() as u64),
            Source::Passing { incoming, .. } => incoming.size_hint(),
        }
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    #[tokio::test]
    async fn a_body_at_hand_leaves_in_small_pieces() {
        let whole: Bytes = (0..=255).cycle().take(2 * PIECE + 1).collect();
        let (mut stream, mut pieces) = (Stream::from(whole.clone()), Vec::new());
        while let Some(frame) = stream.frame().await {
            pieces.push(frame.unwrap().into_data().unwrap());
        }
        assert_eq!(pieces, whole.chunks(PIECE).collect::<Vec<_>>());
    }
}
