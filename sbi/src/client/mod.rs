//! An HTTP/2 client with one connection to each origin, over TLS or with prior knowledge.

mod call;
mod dial;
mod pool;
mod route;

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{ACCEPT, ACCEPT_ENCODING, AUTHORIZATION, CONTENT_TYPE, HeaderValue, USER_AGENT};
use hyper::{Request, StatusCode, Uri};
use rustls::ClientConfig;
use tokio::time::{Instant, timeout_at};

use self::call::chain;
pub(crate) use self::call::status_of;
pub use self::call::{Call, CallError, Reply, Target};
use self::dial::Dialler;
use self::pool::Pool;
use self::route::Route;
use crate::api_root::ApiRoot;
use crate::instance_id::NfInstanceId;
use crate::{coding, headers};

/// TS 29.500 §5.2.6 allows no more PINGs than one in this time.
pub const MIN_PING: Duration = Duration::from_secs(60);
/// The largest response body, packed or not. A discovery result is the largest that we ask for.
const MAX_RESPONSE: usize = 1 << 20;
const MAX_REDIRECTS: usize = 2;

/// Who calls, and by which way.
pub struct Settings {
    pub nf_type: &'static str,
    pub instance_id: Option<NfInstanceId>,
    pub tls: Option<ClientConfig>,
    /// The name that certificates must have, for a server that is called by its address.
    pub server_name: Option<String>,
    /// Every call goes through one of these, if there are any.
    pub scps: Vec<ApiRoot>,
    /// The silence after which a connection gets a PING.
    pub ping: Duration,
}

impl Settings {
    /// For straight calls, by a function of `nf_type` that has no instance.
    pub fn new(nf_type: &'static str, tls: Option<ClientConfig>) -> Self {
        Self { nf_type, instance_id: None, tls, server_name: None, scps: Vec::new(), ping: MIN_PING }
    }
}

/// The client. Its connections close when it is dropped.
pub struct Client {
    user_agent: Option<HeaderValue>,
    instance_id: Option<NfInstanceId>,
    scps: Vec<Target>,
    pool: Pool,
}

impl Client {
    pub fn new(Settings { nf_type, instance_id, mut tls, server_name, scps, ping }: Settings) -> Self {
        tls.iter_mut().for_each(|tls| tls.alpn_protocols = vec![b"h2".into()]);
        // TS 29.500 §5.2.2.2: the NF type, a hyphen, and whatever else.
        let user_agent = format!("{nf_type}-{}", instance_id.map_or("bsf-node".into(), |id| id.to_string()));
        Self {
            user_agent: user_agent.try_into().ok(),
            instance_id,
            scps: scps.into_iter().map(Into::into).collect(),
            pool: Pool::new(Dialler { tls: tls.map(|tls| Arc::new(tls).into()), server_name, ping }),
        }
    }

    /// Whether calls go through an SCP, so that a connection says nothing of their target.
    pub(crate) fn is_indirect(&self) -> bool {
        !self.scps.is_empty()
    }

    /// Sends `call` to `target`, following redirects, and reads the whole response by `deadline`.
    pub async fn call(&self, target: &Target, call: &Call, deadline: Instant) -> Result<Reply, CallError> {
        let mut may_change_scp = self.scps.len() > 1;
        loop {
            let scp = self.scp(deadline).await?;
            match self.follow(scp, target, call, deadline).await {
                // The SCP has gone just now, which is not the target's fault.
                Err(CallError::Connect(_)) if std::mem::take(&mut may_change_scp) => {}
                outcome => return outcome,
            }
        }
    }

    async fn follow(
        &self,
        scp: Option<&Target>,
        target: &Target,
        call: &Call,
        deadline: Instant,
    ) -> Result<Reply, CallError> {
        let scp = scp.map(Cow::Borrowed);
        let mut route = Route { scp, target: Cow::Borrowed(target), path: Cow::Borrowed(&call.path) };
        for _ in 0..=MAX_REDIRECTS {
            let reply = self.exchange(&route, call, deadline).await?;
            // TS 29.500 §5.2.7.3 keeps the method for every kind of redirect.
            if !reply.status.is_redirection() || reply.status == StatusCode::NOT_MODIFIED {
                return Ok(reply);
            }
            route.redirect(&reply)?;
        }
        Err(CallError::Protocol("too many redirects"))
    }

    /// Connects to `target`, or to an SCP, unless it is connected already. Returns our own address there.
    pub async fn connect(&self, target: &Target, deadline: Instant) -> Result<IpAddr, CallError> {
        Ok(self.pool.connect(self.scp(deadline).await?.unwrap_or(target), deadline).await?.local)
    }

    /// The first SCP that we are connected to, or else the first that answers.
    async fn scp(&self, deadline: Instant) -> Result<Option<&Target>, CallError> {
        let mut outcome = Ok(self.scps.iter().find(|scp| self.pool.is_connected(scp)));
        for (index, scp) in self.scps.iter().enumerate() {
            if matches!(outcome, Ok(Some(_))) {
                break;
            }
            outcome = match self.pool.connect(scp, share_of(deadline, index + 1 < self.scps.len())).await {
                Ok(_) => Ok(Some(scp)),
                Err(CallError::Connect(reason)) => Err(CallError::Connect(format!("the SCP {}: {reason}", scp.root))),
                Err(error) => Err(error),
            };
        }
        outcome
    }

    async fn exchange(&self, route: &Route<'_>, call: &Call, deadline: Instant) -> Result<Reply, CallError> {
        let uri = route.uri()?;
        let response = self.pool.send(route.next_hop(), || self.request(route, &uri, call, deadline), deadline).await?;
        let (head, body) = response.into_parts();
        let body =
            timeout_at(deadline, Limited::new(body, MAX_RESPONSE).collect()).await.or(Err(CallError::Timeout))?;
        let body = body.map_err(|error| CallError::Broken(chain(&*error)))?.to_bytes();
        let body =
            coding::decode(&head.headers, body, MAX_RESPONSE).map_err(|error| CallError::Broken(chain(&error)))?;
        Ok(Reply { status: head.status, body, headers: head.headers })
    }

    fn request(&self, route: &Route<'_>, uri: &Uri, call: &Call, deadline: Instant) -> Request<Full<Bytes>> {
        let mut request = Request::new(Full::new(call.body.as_ref().map(|(_, body)| body.clone()).unwrap_or_default()));
        *request.method_mut() = call.method.clone();
        *request.uri_mut() = uri.clone();
        let fields = [
            (USER_AGENT, self.user_agent.clone()),
            (ACCEPT, Some(HeaderValue::from_static("application/json, application/problem+json"))),
            (ACCEPT_ENCODING, Some(coding::ACCEPTED)),
            (CONTENT_TYPE, call.body.as_ref().map(|(media_type, _)| HeaderValue::from_static(media_type))),
            (AUTHORIZATION, call.authorization.clone()),
            (headers::TARGET_API_ROOT, route.scp.as_ref().and_then(|_| route.target.root.to_string().try_into().ok())),
        ];
        let head = request.headers_mut();
        head.extend(fields.into_iter().filter_map(|(name, value)| Some((name, value?))));
        // Only a function of the core can be taken to have the core's time.
        if let Some(ours) = self.instance_id {
            headers::set_peers(head, ours, route.target.instance);
            headers::set_patience(head, jiff::Timestamp::now(), deadline.saturating_duration_since(Instant::now()));
        }
        request
    }
}

/// The deadline for one attempt. If `others` follow, a silent server leaves them half of the time.
pub(crate) fn share_of(deadline: Instant, others: bool) -> Instant {
    if others { deadline - deadline.saturating_duration_since(Instant::now()) / 2 } else { deadline }
}
