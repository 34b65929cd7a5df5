//! `[admin]`: health, readiness, metrics and status over HTTP. It changes nothing, and shows no subscriber.

pub(crate) mod command;
mod page;
mod prometheus;
mod status;
mod tables;

use std::sync::Arc;

use http::{Connection, Request, Response, response};
use hyper::header::{ALLOW, CACHE_CONTROL, HeaderValue, X_CONTENT_TYPE_OPTIONS};
use hyper::{Method, StatusCode};
use text::error::Result;

use self::status::Status;
use crate::config::Config;
use crate::state::State;

const TEXT: &str = "text/plain; charset=utf-8";

pub(crate) async fn start(config: &Config, state: Arc<State>) -> Result<Option<http::Server>> {
    let Some(admin) = &config.admin else { return Ok(None) };
    let addresses = std::slice::from_ref(&admin.listen);
    http::Server::start("admin", addresses, options(config), Arc::new(Admin(state))).await.map(Some)
}

pub(crate) fn options(config: &Config) -> http::Options {
    let tls = config.tls.as_ref().map(|tls| Arc::new(tls.server_config(false)));
    http::Options { tls, max_connections: 256, max_streams: 16, ..http::Options::default() }
}

struct Admin(Arc<State>);

impl http::Service for Admin {
    async fn call(&self, request: Request, _: &Connection) -> Response {
        let mut response = match *request.method() {
            Method::GET | Method::HEAD => self.get(request.uri().path()),
            _ => {
                let mut refusal = response(StatusCode::METHOD_NOT_ALLOWED, TEXT, "only GET and HEAD are served\n");
                refusal.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
                refusal
            }
        };
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    }
}

impl Admin {
    fn get(&self, path: &str) -> Response {
        let status = || Status::of(&self.0);
        match path {
            "/healthz" => response(StatusCode::OK, TEXT, "ok\n"),
            "/readyz" => match self.0.not_ready() {
                None => response(StatusCode::OK, TEXT, "ready\n"),
                Some(reason) => response(StatusCode::SERVICE_UNAVAILABLE, TEXT, format!("not ready: {reason}\n")),
            },
            "/metrics" => response(StatusCode::OK, prometheus::CONTENT_TYPE, prometheus::render(&status())),
            "/status" => match serde_json::to_string(&status()) {
                Ok(json) => response(StatusCode::OK, "application/json", json + "\n"),
                Err(error) => response(StatusCode::INTERNAL_SERVER_ERROR, TEXT, format!("{error}\n")),
            },
            "/" => page::respond(&status()),
            _ => response(StatusCode::NOT_FOUND, TEXT, "try /, /status, /metrics, /healthz or /readyz\n"),
        }
    }
}
