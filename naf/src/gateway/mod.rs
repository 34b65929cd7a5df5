//! One request on Ua: the nonce, the key and the application, around the decisions of `gba::ua`.

mod head;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use gba::ua::{Assertion, Association, Claim, Proof, Rejection, protocol_id};
use http::{Body, BodyError, Connection, Stream};
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, EXPECT, HeaderName, HeaderValue, USER_AGENT, WWW_AUTHENTICATE};
use hyper::http::request::Parts;
use meter::metrics::{self, Interface};

use self::head::Target;
use crate::failure::{self, Failure};
use crate::keys::{Client, Wanted};
use crate::nonces::{self, Use};
use crate::proxy::{self, Buffers, Upstream, headers};
use crate::settings::{Service, Settings};
use crate::state::{Rules, State};

const AUTHENTICATION_INFO: HeaderName = HeaderName::from_static("authentication-info");
const NO_ROOM: Failure = Failure::Unavailable("too many large bodies are held for auth-int");
/// Of one request, that are made void. Two is already a fault, and each costs a call to the store.
const MAX_AUTHORIZATIONS: usize = 2;

type Response = hyper::Response<Stream>;

pub(crate) struct Gateway {
    state: Arc<State>,
    buffers: Buffers,
}

/// What must be disposed of before a refusal leaves, whichever check made it.
struct Unused {
    body: Option<Body>,
    /// Until the ledger has been told of them.
    authorizations: Vec<HeaderValue>,
}

impl http::Service<Stream> for Gateway {
    async fn call(&self, request: http::Request, connection: &Connection) -> Response {
        let (started, rules) = (Instant::now(), self.state.rules.load_full());
        let (head, body) = request.into_parts();
        // Reading the body would ask such a client to send it.
        let waits = head.headers.contains_key(EXPECT);
        let authorizations = head.headers.get_all(AUTHORIZATION).iter().take(MAX_AUTHORIZATIONS).cloned().collect();
        let mut unused = Unused { body: Some(body), authorizations };
        let response = match self.visit(&rules, &head, connection) {
            Ok(visit) => visit.serve(head, &mut unused).await,
            Err(failure) => refusal(&failure, None).map(Stream::from),
        };
        for authorization in &unused.authorizations {
            Box::pin(self.void(authorization, &rules)).await;
        }
        if let Some(body) = unused.body.filter(|_| !waits) {
            body.discard().await;
        }
        metrics::record(Interface::Ua, response.status().as_u16(), started);
        response
    }
}

impl Gateway {
    pub fn new(state: Arc<State>) -> Self {
        Self { state, buffers: Buffers::default() }
    }

    /// The digest of a refused request may be right, and must not open anything for whoever has recorded it.
    async fn void(&self, authorization: &HeaderValue, rules: &Rules) {
        let ledger = &self.state.ledger;
        let spelling = |fqdn: &str| rules.find(fqdn).map_or(fqdn, |(service, _)| &service.terms.fqdn).to_owned();
        let named = head::text(authorization).ok().and_then(|text| Use::named_in(text, ledger, spelling));
        if let Some(mut nonce) = named {
            // It is void either way: the ledger refuses what it has failed to take.
            let _ = nonce.spend_digest(ledger, &rules.settings.limits).await;
        }
    }

    fn visit<'a>(&'a self, rules: &'a Rules, head: &Parts, connection: &'a Connection) -> Result<Visit<'a>, Failure> {
        let target = Target::of(head)?;
        let elsewhere = || Failure::request(StatusCode::MISDIRECTED_REQUEST, "no service has this name");
        let (service, upstream) = rules.find(target.authority.host()).ok_or_else(elsewhere)?;
        let (state, buffers, settings) = (&*self.state, &self.buffers, &rules.settings);
        Ok(Visit { state, buffers, settings, service, upstream, connection, target })
    }
}

/// A request for a service that we have.
struct Visit<'a> {
    state: &'a State,
    buffers: &'a Buffers,
    settings: &'a Settings,
    service: &'a Service,
    upstream: &'a Upstream,
    connection: &'a Connection,
    target: Target,
}

impl Visit<'_> {
    async fn serve(&self, head: Parts, unused: &mut Unused) -> Response {
        let user_agent = head.headers.get(USER_AGENT).cloned();
        self.authenticate(head, unused).await.unwrap_or_else(|failure| {
            let user_agent = user_agent.as_ref().map_or(Cow::from(""), |text| String::from_utf8_lossy(text.as_bytes()));
            self.challenge(&failure, &user_agent).map(Stream::from)
        })
    }

    /// The cheapest checks come first.
    async fn authenticate(&self, head: Parts, unused: &mut Unused) -> Result<Response, Failure> {
        let (terms, limits, ledger) = (&self.service.terms, &self.settings.limits, &*self.state.ledger);
        let authorization = head::only(&head, AUTHORIZATION)?.ok_or(Rejection::Unproven("log in with GBA"))?;
        let method = head.method.clone();
        let claim = terms.read(head::text(&authorization)?, method.as_str(), self.target.path.as_str())?;
        let mut nonce = Use::of(&claim, ledger, &terms.fqdn, limits).ok_or(Failure::Stale)?;
        let association = self.association(&claim, &mut nonce, unused).await?;

        let covered = match unused.body.take_if(|_| claim.covers_body()) {
            Some(body) => Some(self.hold(body, &head).await?),
            None => None,
        };
        let proof = claim.verify(&association, covered.as_deref().unwrap_or_default(), meter::unix_now() as i64)?;
        // Before any other refusal, which a change to a header that the digest does not cover might get round.
        unused.authorizations.clear();
        nonce.spend_count(ledger, limits).await?;

        // From here on the UE is who it says, so every answer carries our proof.
        let (mut response, body) = match self.pass(&proof, head, covered, &mut unused.body).await {
            Ok(answer) => answer,
            Err(failure) => whole(refusal(&failure, Some(&terms.fqdn))),
        };
        let body = if method == hyper::Method::HEAD { Bytes::new() } else { body };
        // As octets, because it echoes the UE's `cnonce`, which need not be ASCII.
        let info =
            proof.authentication_info(&body).into_bytes().try_into().expect("the UE's header had no control character");
        response.headers_mut().insert(AUTHENTICATION_INFO, info);
        Ok(response)
    }

    async fn association(
        &self,
        claim: &Claim<'_>,
        nonce: &mut Use,
        unused: &mut Unused,
    ) -> Result<Arc<Association>, Failure> {
        let (keys, now, protocol) =
            (&self.state.keys, meter::unix_now() as i64, protocol_id(self.connection.cipher_suite));
        let wanted = Wanted { settings: self.settings, service: self.service, protocol, username: claim.username() };
        let origin = keys.origin(wanted)?;
        if let Some(association) = keys.known(wanted, origin, now) {
            return Ok(association);
        }
        // Boxed, so that a request with a known key does not carry the large futures of the BSF.
        Box::pin(async {
            // First, so that a recording cannot overtake the request while it waits.
            unused.authorizations.clear();
            nonce.spend_digest(&self.state.ledger, &self.settings.limits).await?;
            keys.fetch(Client { address: self.connection.remote, nonce: nonce.nonce }, wanted, origin, now).await
        })
        .await
    }

    /// The whole of a request's body.
    async fn hold(&self, body: Body, head: &Parts) -> Result<Bytes, Failure> {
        let (mut body, within) = (body.into_stream(&self.connection.activity), self.settings.listener.read_timeout);
        let held = self.buffers.hold(&mut body, self.settings.limits.max_body, within).await;
        if matches!(held, Ok(None) | Err(BodyError::TooLarge(_))) && !head.headers.contains_key(EXPECT) {
            proxy::discard(body, within).await;
        }
        held?.ok_or(NO_ROOM)
    }

    /// The application's answer, and its body if `auth-int` must cover that.
    async fn pass(
        &self,
        proof: &Proof<'_>,
        mut head: Parts,
        covered: Option<Bytes>,
        unread: &mut Option<Body>,
    ) -> Result<(Response, Bytes), Failure> {
        // Without a USS there is nothing to check it against, and the application does not get it.
        let intended = head::only(&head, headers::INTENDED_IDENTITY)?.filter(|_| self.service.gsid.is_some());
        let assertion = proof.authorise(intended.as_ref().map(head::text).transpose()?)?;
        let assertion = if self.service.assert { assertion } else { Assertion::default() };
        let host = HeaderValue::from_str(self.target.authority.as_str()).expect("an authority is printable ASCII");
        headers::for_application(&mut head.headers, host, assertion, self.connection);
        http::spell(&head.headers, &mut head.extensions);
        head.uri = self.target.path.clone().into();

        let (activity, covers_body) = (&self.connection.activity, covered.is_some());
        let body = unread.take().map_or_else(|| covered.unwrap_or_default().into(), |body| body.into_stream(activity));
        let response = self.upstream.send(head, body, activity).await?;
        if !covers_body {
            return Ok((response, Bytes::new()));
        }
        let (head, mut body) = response.into_parts();
        let held = self.buffers.hold(&mut body, self.settings.limits.max_body, self.service.timeout).await;
        Ok(whole(hyper::Response::from_parts(head, held.map_err(proxy::unreadable)?.ok_or(NO_ROOM)?)))
    }

    /// The answer to a UE that has proved nothing.
    fn challenge(&self, failure: &Failure, user_agent: &str) -> hyper::Response<Bytes> {
        let terms = &self.service.terms;
        if failure.status() != StatusCode::UNAUTHORIZED {
            return refusal(failure, Some(&terms.fqdn));
        }
        let kind = match terms.choose(user_agent) {
            Ok(kind) => kind,
            Err(rejection) => return refusal(&rejection.into(), Some(&terms.fqdn)),
        };
        let (mut response, nonce) =
            (refusal(failure, Some(&terms.fqdn)), nonces::issue(&self.state.ledger, &terms.fqdn));
        for challenge in terms.challenges(kind, &nonce, matches!(failure, Failure::Stale)) {
            response.headers_mut().append(WWW_AUTHENTICATE, challenge.try_into().expect("an FQDN is printable ASCII"));
        }
        response
    }
}

fn whole(response: hyper::Response<Bytes>) -> (Response, Bytes) {
    let body = response.body().clone();
    (response.map(Stream::from), body)
}

fn refusal(failure: &Failure, service: Option<&str>) -> hyper::Response<Bytes> {
    failure.log("ua", service);
    let mut response = hyper::Response::new(format!("{failure}\n").into());
    *response.status_mut() = failure.status();
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    failure::advise(&mut response, "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS");
    response
}
