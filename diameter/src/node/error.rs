//! Why a node did not start, or a request got no answer.

use std::io;

use crate::{Endpoint, Fault, ResultCode};

/// Why a node did not start, connect or take new settings.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NodeError {
    /// The settings are not usable.
    #[error("{0}")]
    Config(String),
    /// An address could not be listened on.
    #[error("cannot listen on {endpoint}")]
    #[non_exhaustive]
    Listen {
        /// The address.
        endpoint: Endpoint,
        /// The system's reason.
        source: io::Error,
    },
    /// The peer could not be reached, or one end refused the other.
    #[error("{0}")]
    Connect(String),
}

/// Why a request got no usable answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// No route leads to its realm.
    #[error("no route leads to the realm")]
    NoRoute,
    /// No peer on its route is connected and offers its application.
    #[error("no peer on the route is connected and offers the application")]
    Unreachable,
    /// Every peer on its route has too many requests waiting, or is at its rate. It was not sent.
    #[error("every peer on the route is busy")]
    Busy,
    /// No answer came in time.
    #[error("no answer came in time")]
    Timeout,
    /// It is longer than [`Config::max_message`](crate::Config::max_message).
    #[error("the request is too long")]
    TooLong,
    /// The answer is malformed, or belongs to another session.
    #[error("the answer is unusable: {0}")]
    BadAnswer(Fault),
}

impl SendError {
    /// The result with which an agent reports it.
    pub fn result(&self) -> ResultCode {
        match self {
            Self::NoRoute => ResultCode::REALM_NOT_SERVED,
            Self::Unreachable | Self::Timeout => ResultCode::UNABLE_TO_DELIVER,
            Self::Busy => ResultCode::TOO_BUSY,
            Self::TooLong | Self::BadAnswer(_) => ResultCode::UNABLE_TO_COMPLY,
        }
    }
}

impl From<SendError> for Fault {
    fn from(error: SendError) -> Self {
        Self::new(error.result(), error.to_string())
    }
}
