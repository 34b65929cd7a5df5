//! What TS 29.500 asks of Nbsp as of any service: its URIs and methods, its challenges, and its own name.

use hyper::header::{HeaderValue, WWW_AUTHENTICATE};
use hyper::{Method, Uri};
use sbi::headers::{self, Responder};
use sbi::model::nbsp::{BOOTSTRAPPING_INFO, PUSH_INFO, SERVICE};
use sbi::model::nrf::GBA_BSF;
use sbi::problem::{Cause, Problem};
use sbi::request::Received;
use sbi::token::TokenError;

use super::Settings;
use super::callers::Unknown;

pub(super) enum Operation {
    PushInfo,
    BootstrappingInfo,
}

pub(super) struct Api {
    pub(super) responder: Responder,
    pub(super) max_body: usize,
    /// Those of the API roots that the node advertises.
    prefixes: Vec<String>,
    refuse_late: bool,
}

impl Api {
    pub(super) fn new(settings: &Settings) -> Self {
        let roots = settings.advertisement.iter().flat_map(|advertisement| &advertisement.advertise);
        Self {
            responder: Responder::new(GBA_BSF, settings.instance_id),
            max_body: settings.listener.max_body,
            prefixes: roots.map(|root| root.prefix.clone()).collect(),
            refuse_late: settings.refuse_late,
        }
    }

    /// §5.2.7.2, and §6.11.2 so that no vector is spent on a response that nobody waits for.
    pub(super) fn operation(&self, Received { head, .. }: &Received) -> Result<Operation, Problem> {
        let operation = match self.split(head.uri.path()).1 {
            PUSH_INFO => Operation::PushInfo,
            BOOTSTRAPPING_INFO => Operation::BootstrappingInfo,
            path => return Err(unknown_path(path)),
        };
        // 405 is for a method that another resource of the API takes, and there is none.
        if head.method != Method::POST {
            return Err(Problem::new(Cause::NotImplemented, "every operation takes POST"));
        }
        if self.refuse_late && headers::is_late(&head.headers) {
            let detail = "by this node's clock, 3gpp-Sbi-Max-Rsp-Time has passed since 3gpp-Sbi-Sender-Timestamp";
            return Err(Problem::new(Cause::TimedOutRequest, detail));
        }
        Ok(operation)
    }

    /// §6.7.3 for tokens. The realm is the API's URI, as the request for `uri` reached it.
    pub(super) fn turn_away(&self, unknown: &Unknown, uri: &Uri, tls: bool) -> http::Response {
        let (cause, error) = match unknown {
            Unknown::NoToken => (Cause::Unauthenticated, ""),
            Unknown::Token(TokenError::Scope) => {
                (Cause::NotAuthorized, r#", error="insufficient_scope", scope="nbsp-gba""#)
            }
            Unknown::Token(_) => (Cause::Unauthenticated, r#", error="invalid_token""#),
            _ => return Problem::new(Cause::NotAuthorized, unknown.to_string()).response(),
        };
        let scheme = uri.scheme_str().unwrap_or(if tls { "https" } else { "http" });
        let origin = uri.authority().map(|authority| format!("{scheme}://{authority}")).unwrap_or_default();
        let challenge = format!(r#"Bearer realm="{origin}{}/{SERVICE}/v1"{error}"#, self.split(uri.path()).0);
        let mut response = Problem::at(cause, "header Authorization", unknown.to_string()).response();
        response.headers_mut().extend(HeaderValue::try_from(challenge).map(|value| (WWW_AUTHENTICATE, value)));
        response
    }

    /// An advertised prefix, or none, and the rest of `path`.
    fn split<'a>(&self, path: &'a str) -> (&'a str, &'a str) {
        let leads = |prefix: &&String| {
            let rest = path.strip_prefix(prefix.as_str()).and_then(|rest| rest.strip_prefix('/'));
            rest.is_some_and(|rest| rest.starts_with(SERVICE))
        };
        path.split_at(self.prefixes.iter().find(leads).map_or(0, String::len))
    }
}

fn unknown_path(path: &str) -> Problem {
    let detail = format!("the operations are POST {PUSH_INFO} and POST {BOOTSTRAPPING_INFO}");
    let mut segments = path.split('/').skip(1);
    let (name, version) = (segments.next(), segments.next().and_then(|version| version.strip_prefix('v')));
    let is_other_api = version.is_some_and(|version| version.starts_with(|first: char| first.is_ascii_digit()))
        && (name, version) != (Some(SERVICE), Some("1"));
    Problem::new(if is_other_api { Cause::InvalidApi } else { Cause::ResourceUriStructureNotFound }, detail)
}
