//! The way that a request takes: straight or through an SCP (TS 29.500 §6.10.2), and after a redirect (§6.10.9).

use std::borrow::Cow;

use hyper::Uri;
use hyper::header::LOCATION;
use serde::Deserialize;

use super::call::{CallError, Reply, Target};
use crate::api_root::{ApiRoot, Origin};
use crate::{headers, json};

pub(super) struct Route<'a> {
    pub(super) scp: Option<Cow<'a, Target>>,
    pub(super) target: Cow<'a, Target>,
    /// What follows the target's API root.
    pub(super) path: Cow<'a, str>,
}

/// TS 29.571's `RedirectResponse`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RedirectResponse {
    cause: String,
    target_scp: ApiRoot,
}

impl Route<'_> {
    /// The server that we connect to.
    pub(super) fn next_hop(&self) -> &Target {
        self.scp.as_ref().unwrap_or(&self.target)
    }

    pub(super) fn uri(&self) -> Result<Uri, CallError> {
        let uri = format!("{}{}", self.next_hop().root, self.path);
        uri.try_into().map_err(|_| CallError::Protocol("the URI is too long"))
    }

    /// Turns to where `reply` points.
    pub(super) fn redirect(&mut self, reply: &Reply) -> Result<(), CallError> {
        let to_scp = json::decode::<RedirectResponse>(&reply.body).ok().filter(|body| body.cause == "SCP_REDIRECTION");
        if let Some((scp, body)) = self.scp.as_mut().zip(to_scp) {
            return turn(scp, body.target_scp);
        }
        let location = headers::text(&reply.headers, LOCATION).unwrap_or_default();
        let uri = match location.starts_with('/') {
            true => format!("{}{location}", self.target.root.origin).parse(),
            false => location.parse::<Uri>(),
        };
        let parts = uri.as_ref().ok().and_then(|uri| Some((Origin::of(uri)?, uri.path_and_query()?.as_str())));
        let (origin, whole) = parts.ok_or(CallError::Protocol("redirected without a usable Location"))?;
        // An SCP must be told where the new API root ends.
        let prefix = whole.strip_suffix(&*self.path).filter(|prefix| !prefix.contains('?')).unwrap_or_default();
        self.path = whole[prefix.len()..].to_owned().into();
        turn(&mut self.target, ApiRoot { origin, prefix: prefix.into() })
    }
}

fn turn(server: &mut Cow<'_, Target>, to: ApiRoot) -> Result<(), CallError> {
    if server.root.origin.tls && !to.origin.tls {
        return Err(CallError::Protocol("redirected from TLS to cleartext"));
    }
    *server = Cow::Owned(to.into());
    Ok(())
}
