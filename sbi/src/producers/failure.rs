//! Why no producer gave an answer about the subscriber.

use crate::client::Reply;

/// Of several, the last in this order is reported: if one attempt says that trying again may help, it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Failure {
    /// A producer took the request, and failed at it.
    Failed,
    /// No response came from a producer, or none is known for the subscriber.
    Unreachable,
    /// A producer is out of service, or what it needs is, or it takes no token that we can get.
    Unavailable,
    /// Our own queue or rate has no room.
    Full,
    /// A producer is overloaded.
    Busy,
}

impl Failure {
    /// What `reply` says of its sender's health (TS 29.500 table 5.2.7.2-1). A 501 speaks only of the request.
    pub(super) fn of(reply: &Reply) -> Option<Self> {
        let cause = || reply.problem().map(|problem| problem.cause).unwrap_or_default();
        match reply.status.as_u16() {
            429 | 503 => Some(Self::Busy),
            504 if reply.is_from_scp() || cause() == "TARGET_NF_NOT_REACHABLE" => Some(Self::Unreachable),
            408 | 502 | 504 => Some(Self::Unavailable),
            // These are about us or the way, and another node may fare better.
            _ if reply.demands_token() || reply.is_from_scp() => Some(Self::Unavailable),
            500 | 505.. => Some(match cause().as_str() {
                "INSUFFICIENT_RESOURCES" => Self::Busy,
                "NF_FAILOVER" | "NF_SERVICE_FAILOVER" => Self::Unavailable,
                _ => Self::Failed,
            }),
            _ => None,
        }
    }
}
