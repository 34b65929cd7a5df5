//! One request on Nbsp: who calls, which operation, and the response.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use gba::Denial;
use http::Connection;
use hyper::header::{ALLOW, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use hyper::{HeaderMap, StatusCode};
use meter::metrics::Interface;
use meter::{metrics, unix_now};
use sbi::model::nbsp::{BOOTSTRAPPING_INFO, InfoResponse, OPTIONAL_MEMBERS, PUSH_INFO, SERVICE};
use sbi::problem::{self, Cause, Problem};
use sbi::request::Received;
use sbi::token::TokenError;

use super::callers::{Callers, Unknown};
use super::{Settings, operations};
use crate::service::{Bsf, Caller};

pub(super) struct Nbsp {
    bsf: Arc<Bsf>,
    callers: ArcSwap<Callers>,
}

enum Failure {
    Problem(Problem),
    Caller(Unknown),
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Problem(problem)
    }
}

impl http::Service for Nbsp {
    async fn call(&self, request: http::Request, connection: &Connection) -> http::Response {
        let started = Instant::now();
        let response = match self.serve(request, connection).await {
            Ok(info) => problem::success(&info),
            Err(Failure::Problem(problem)) => refuse(&problem),
            Err(Failure::Caller(unknown)) => {
                tracing::info!(interface = "nbsp", from = %connection.remote.ip(), reason = %unknown, "refused a caller");
                turn_away(&unknown)
            }
        };
        metrics::record(Interface::Nbsp, response.status().as_u16(), started);
        response
    }
}

impl Nbsp {
    pub(super) fn new(bsf: Arc<Bsf>, settings: &Settings) -> Self {
        Self { bsf, callers: ArcSwap::from_pointee(Callers::new(settings)) }
    }

    pub(super) fn reconfigure(&self, settings: &Settings) {
        self.callers.store(Arc::new(Callers::new(settings)));
    }

    async fn serve(&self, request: http::Request, connection: &Connection) -> Result<InfoResponse, Failure> {
        let identify = |callers: &Callers, headers: &HeaderMap| {
            callers.identify(headers, connection, unix_now() as i64).map_err(Failure::Caller)
        };
        // Settled by the head alone, so that neither a stranger nor a NAF over its share makes us keep a body.
        let callers = self.callers.load_full();
        let admission = identify(&callers, request.headers()).and_then(|naf| match callers.admit(&naf) {
            Some(place) => Ok((naf, place)),
            None => {
                tracing::warn!(interface = "nbsp", naf = &*naf.host, "refused a request: too many are in flight");
                Err(Problem::new(Cause::NfCongestion, "this NAF has too many requests in flight").into())
            }
        });
        let (naf, _place) = match admission {
            Ok(admitted) => admitted,
            Err(failure) => {
                request.into_body().discard().await;
                return Err(failure);
            }
        };
        let request = Received::read(request).await?;
        let caller = Caller::direct(Interface::Nbsp, &naf.host);
        // A reload while the HSS or the store was thinking holds for this request too.
        let still_known = || {
            let current = self.callers.load();
            let same = Arc::ptr_eq(&callers, &current)
                || identify(&current, &request.head.headers).is_ok_and(|now| now.host == naf.host);
            if same { Ok(()) } else { Err(Denial::NoPolicy.into()) }
        };
        Ok(match request.head.uri.path() {
            PUSH_INFO => {
                operations::push_info(&self.bsf, &caller, still_known, request.posted(&OPTIONAL_MEMBERS)?).await?
            }
            BOOTSTRAPPING_INFO => {
                operations::bootstrapping_info(&self.bsf, &caller, still_known, request.posted(&OPTIONAL_MEMBERS)?)
                    .await?
            }
            path => return Err(unknown_path(path).into()),
        })
    }
}

fn unknown_path(path: &str) -> Problem {
    let detail = format!("the operations are POST {PUSH_INFO} and POST {BOOTSTRAPPING_INFO}");
    let mut segments = path.split('/').skip(1);
    let other_version = segments.next() == Some(SERVICE)
        && segments.next().is_some_and(|version| version != "v1" && version.starts_with('v'));
    Problem::new(if other_version { Cause::InvalidApi } else { Cause::ResourceUriStructureNotFound }, detail)
}

fn refuse(problem: &Problem) -> http::Response {
    let mut response = problem.response();
    match response.status() {
        StatusCode::METHOD_NOT_ALLOWED => response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST")),
        StatusCode::SERVICE_UNAVAILABLE => response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1")),
        _ => None,
    };
    response
}

/// RFC 6750 §3.1 for tokens.
fn turn_away(unknown: &Unknown) -> http::Response {
    let (cause, challenge) = match unknown {
        Unknown::NoToken => (Cause::Unauthenticated, r#"Bearer realm="nbsp-gba""#),
        Unknown::Token(TokenError::Scope) => {
            (Cause::NotAuthorized, r#"Bearer realm="nbsp-gba", error="insufficient_scope", scope="nbsp-gba""#)
        }
        Unknown::Token(_) => (Cause::Unauthenticated, r#"Bearer realm="nbsp-gba", error="invalid_token""#),
        _ => return Problem::new(Cause::NotAuthorized, unknown.to_string()).response(),
    };
    let mut response = Problem::at(cause, "header Authorization", unknown.to_string()).response();
    response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
    response
}
