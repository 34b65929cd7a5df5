//! What an application gives to a node.

use crate::{Fault, Message, MessageBuilder, Request, ResultCode};

/// An answer being written. Start one with [`Request::answer`], [`Request::refuse`] or [`Request::forward`].
pub type Answer = MessageBuilder;

/// Answers the requests of an application. An `async` closure from [`Request`] to [`Answer`] is one, and `()` is the
/// handler of a node that only sends.
pub trait Handler: Send + Sync + 'static {
    /// Answers a request that is for this node, fits its grammar, is no duplicate, and whose Origin-Host the peer may
    /// speak for.
    ///
    /// The requests of one peer run concurrently on that peer's task, so the future must not block.
    fn handle(&self, request: Request) -> impl Future<Output = Answer> + Send;

    /// Whether to take a request as a proxy, whatever its destination. It is asked before the request is validated.
    /// Unknown AVPs then pass, and no answer is kept for retransmissions.
    fn proxies(&self, _request: &Message) -> bool {
        false
    }

    /// Whether the agent that delivered this request may have the answer that the same request got, or is about to
    /// get, through another peer. Say yes only if [`handle`](Self::handle) would treat the agent as a voice of the
    /// Origin-Host, since it is not asked again. Otherwise an agent's retransmissions match only its own requests.
    fn shares_answers(&self, _request: &Request) -> bool {
        false
    }

    /// Whether the Destination-Host of a request for our realm, though it is none of the node's names, stands for it.
    fn answers_to(&self, _host: &[u8], _request: &Message) -> bool {
        false
    }

    /// Hears of each request that the node refused without calling [`handle`](Self::handle).
    fn refused(&self, _request: &Message, _fault: &Fault) {}
}

impl Handler for () {
    async fn handle(&self, request: Request) -> Answer {
        request.answer(ResultCode::COMMAND_UNSUPPORTED)
    }
}

impl<F, Answering> Handler for F
where
    F: Fn(Request) -> Answering + Send + Sync + 'static,
    Answering: Future<Output = Answer> + Send,
{
    fn handle(&self, request: Request) -> impl Future<Output = Answer> + Send {
        self(request)
    }
}
