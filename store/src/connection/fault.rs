//! What is wrong with a server, and what to do about it.

use std::fmt::{self, Display};
use std::time::Duration;

use redis::RedisError;

/// What a fault prevents, from the least to the most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Extent {
    /// Entries can be read and deleted, but none can be added.
    Full,
    /// Entries can be read.
    ReadOnly,
    /// Nothing that the server says can be relied on, if it says anything.
    Unreachable,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Fault {
    pub extent: Extent,
    reason: String,
}

const WRONG_NAME: &str = "certificate not valid for name";
const REPLICA: &str = "it is a replica, whose entries may be out of date; give the primary, or use `sentinel`";
const LOG_IN: &str = "check the user and the password: `user` and `password_file` are for the servers that hold the \
                      entries, and the URL's user and `sentinel_password_file` for Sentinels";

/// Words of an error, what it prevents, and advice. The code is not enough: Redis 6.2 wraps a script's error in ERR.
const KNOWN: &[(&str, Extent, &str)] = &[
    ("used memory > 'maxmemory'", Extent::Full, "it is full; raise its `maxmemory`"),
    ("NOREPLICAS", Extent::ReadOnly, "it has fewer replicas than `min-replicas-to-write`; bring them back"),
    ("MISCONF", Extent::ReadOnly, "it cannot write to its disk; see its log"),
    ("read only replica", Extent::Unreachable, REPLICA),
    ("permissions", Extent::Unreachable, "give the user the ACL in docs/store.md"),
    ("NOAUTH", Extent::Unreachable, LOG_IN),
    ("WRONGPASS", Extent::Unreachable, LOG_IN),
    ("authentication failed", Extent::Unreachable, LOG_IN),
    ("cluster support disabled", Extent::Unreachable, "it is no member of a cluster; remove `cluster`"),
    ("No such master", Extent::Unreachable, "set `sentinel` to the name in its `sentinel monitor` line"),
    ("unknown command 'SENTINEL'", Extent::Unreachable, "it is no Sentinel; with `sentinel`, `url` lists Sentinels"),
    ("unknown command", Extent::Unreachable, "use Valkey or Redis 6.2 or later; if it is a Sentinel, set `sentinel`"),
    (
        WRONG_NAME,
        Extent::Unreachable,
        "put that into its certificate, or have it announced by name: `cluster-announce-hostname` with \
         `cluster-preferred-endpoint-type hostname`, or `sentinel announce-hostnames`",
    ),
    ("UnknownIssuer", Extent::Unreachable, "give the CA of its certificate as `ca`"),
    ("CertificateRequired", Extent::Unreachable, "it asks for a client certificate; give `cert` and `key`"),
];

pub(super) fn is_wrong_name(error: &RedisError) -> bool {
    error.to_string().contains(WRONG_NAME)
}

impl Fault {
    pub fn unreachable(reason: impl Display) -> Self {
        Self { extent: Extent::Unreachable, reason: reason.to_string() }
    }

    pub fn silence(timeout: Duration) -> Self {
        Self::unreachable(format_args!("no answer within {}", humantime::format_duration(timeout)))
    }

    pub fn replica() -> Self {
        Self::unreachable(REPLICA)
    }

    pub fn is_replica(&self) -> bool {
        self.reason.contains(REPLICA)
    }

    /// Says which server has it.
    pub fn at(&self, server: impl Display) -> Self {
        Self { extent: self.extent, reason: format!("{server}: {}", self.reason) }
    }

    /// Adds what led to it.
    pub fn after(self, cause: &Self) -> Self {
        Self { extent: self.extent, reason: format!("{}; {}", self.reason, cause.reason) }
    }
}

impl From<RedisError> for Fault {
    fn from(error: RedisError) -> Self {
        let said = match (error.code(), error.detail()) {
            (Some(code), Some(detail)) => format!("{code} {detail}"),
            _ => error.to_string(),
        };
        match KNOWN.iter().find(|(words, ..)| said.contains(words)) {
            Some(&(_, extent, advice)) => Self { extent, reason: format!("{advice} ({said})") },
            None if error.redirect_node().is_some() => {
                Self::unreachable(format_args!("it sends us to another server, which takes `cluster = true` ({said})"))
            }
            None => Self::unreachable(said),
        }
    }
}

impl From<redis::ParsingError> for Fault {
    fn from(error: redis::ParsingError) -> Self {
        Self::unreachable(format_args!("its answer is not understood ({error})"))
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = if self.extent == Extent::Unreachable { "reached" } else { "written" };
        write!(f, "the store cannot be {what}: {}", self.reason)
    }
}

/// Bounds an exchange with a server.
pub(super) async fn within<T>(timeout: Duration, job: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    tokio::time::timeout(timeout, job).await.unwrap_or_else(|_| Err(Fault::silence(timeout)))
}
