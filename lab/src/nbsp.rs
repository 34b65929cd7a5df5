//! A NAF's side of Nbsp.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow};
use gba::Secret;
use hyper::header::HeaderValue;
use hyper::{Method, StatusCode};
use sbi::client::{Call, CallError, Client, Reply, Settings, Target};
use sbi::json::DateTime;
use sbi::model::nbsp::{
    BOOTSTRAPPING_INFO, BootstrappingInfoRequest, InfoResponse, NafId, PUSH_INFO, PushInfoRequest, UeIdType, UiccOrMe,
};
use sbi::{ApiRoot, bearer, json};
use serde::Serialize;
use text::error::{Result, usage};
use tokio::time::Instant;

use super::client::{ClientArgs, Refused};
use super::zn::{KeyOrder, Keyed};
use super::zpn::{Granted, Order, Pushed};

const MAX_TOKEN_FILE: u64 = 16 << 10;

#[derive(Default, clap::Args)]
pub struct TokenArgs {
    /// On Nbsp, show the OAuth2 access token in this file
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    token_file: Option<PathBuf>,
}

impl ClientArgs {
    /// Whether `--to` is an HTTP address, and so Nbsp.
    pub(crate) fn is_http(&self) -> bool {
        self.to.split_once("://").is_some_and(|(scheme, _)| matches!(&*scheme.to_ascii_lowercase(), "http" | "https"))
    }
}

/// One HTTP/2 connection to a BSF, opened when it is needed.
pub struct NbspClient {
    client: Client,
    bsf: Target,
    token: Option<HeaderValue>,
    timeout: Duration,
}

impl NbspClient {
    pub fn new(args: &ClientArgs, token: &TokenArgs) -> Result<Self> {
        let root: ApiRoot = args.to.parse().map_err(|error| usage(format!("--to: {error}")))?;
        let tls = match (root.origin.tls, &args.tls.cert, &args.tls.ca) {
            (true, Some(_), _) => args.tls.load(true)?.map(|tls| tls.client_config()),
            (true, None, Some(ca)) => Some(super::handset::trusting(ca)?),
            (true, None, None) => return Err(usage("https needs --ca, and either --cert and --key or --token-file")),
            (false, None, None) => None,
            (false, ..) => {
                return Err(usage("--to is a cleartext address, so the TLS files would go unused; use https://"));
            }
        };
        let token = token.token_file.as_ref().map(|path| {
            let token = text::read(path, MAX_TOKEN_FILE)?;
            bearer(token.trim())
                .ok_or_else(|| usage(format!("{} must hold the token alone, on one line", path.display())))
        });
        let client =
            Client::new(Settings { server_name: args.peer.as_deref().map(Into::into), ..Settings::new("AF", tls) });
        Ok(Self { client, bsf: root.into(), token: token.transpose()?, timeout: args.timeout })
    }

    /// Connects now, so that a wrong address shows before any request.
    pub async fn connect(&self) -> Result<()> {
        self.client
            .connect(&self.bsf, Instant::now() + self.timeout)
            .await
            .map(drop)
            .map_err(|error| self.explain(&error))
    }

    /// The response to a POST, whatever its status.
    pub(crate) async fn post(&self, path: &str, body: &impl Serialize) -> Result<Reply, CallError> {
        let call = Call::new(Method::POST, path.into()).json(body).authorised(self.token.clone());
        self.client.call(&self.bsf, &call, Instant::now() + self.timeout).await
    }

    /// PushInfo.
    pub async fn push(&self, order: &Order) -> Result<Pushed> {
        let mut info = self.ask(PUSH_INFO, &push_request(order)).await?;
        let gpi = info.gba_push_info.take().context("the response has no gbaPushInfo")?.0.to_vec();
        Ok(Pushed { gpi, security_features: info.security_features_response.take(), granted: granted(info)? })
    }

    /// BootstrapInfo.
    pub async fn key(&self, order: &KeyOrder) -> Result<Keyed> {
        let info = self.ask(BOOTSTRAPPING_INFO, &key_request(order)).await?;
        let created = info.bootstrapping_info_creation_time.map(|time| time.0);
        Ok(Keyed { created, gba_type: info.gba_type.map(Into::into).unwrap_or_default(), granted: granted(info)? })
    }

    /// A status other than 200 is a [`Refused`] error.
    async fn ask(&self, path: &str, body: &impl Serialize) -> Result<InfoResponse> {
        let reply = self.post(path, body).await.map_err(|error| self.explain(&error))?;
        if reply.status == StatusCode::OK {
            return json::decode(&reply.body).context("the response cannot be read");
        }
        Err(refused(&reply).into())
    }

    fn explain(&self, error: &CallError) -> anyhow::Error {
        anyhow!("{}: {error}; check that a BSF serves Nbsp there, and see its log", self.bsf.root)
    }
}

pub(crate) fn refused(reply: &Reply) -> Refused {
    let problem = reply.problem().unwrap_or_default();
    let shown = |text: &str| Some(text::safe(text).into_owned()).filter(|text| !text.is_empty());
    let (result, name, message) = (reply.status.as_u16().into(), shown(&problem.cause), shown(&problem.detail));
    let invalid = problem.invalid_params.iter().map(|invalid| format!("{}: {}", invalid.param, invalid.reason));
    let more = invalid.filter(|words| *words != problem.detail).filter_map(|words| shown(&words));
    let grounds = message.clone().into_iter().chain(more).reduce(|all, one| format!("{all}, {one}"));
    Refused { result, name, message, failed_avp: None, origin_host: None, grounds }
}

fn naf_id(fqdn: &str, ua: &[u8; 5]) -> NafId {
    NafId { naf_fqdn: fqdn.into(), ua_sec_prot_id: ua.into() }
}

pub(crate) fn push_request(order: &Order) -> PushInfoRequest {
    PushInfoRequest {
        ue_id: order.ue.clone(),
        ue_id_type: if order.is_public() { UeIdType::Public } else { UeIdType::Private },
        uicc_app_label: order.label.clone(),
        naf_id: naf_id(&order.naf, &order.ua),
        pt_id: order.ptid.clone(),
        uicc_or_me: if order.gba_u { UiccOrMe::GbaU } else { UiccOrMe::GbaMe },
        requested_life_time: DateTime(order.expiry()),
        private_id_request: order.want_impi.then_some(true),
        gba_u_aware: order.is_aware().then_some(true),
        gs_ids: order.gsids.clone(),
        auts: order.resync.map(|resync| (&resync.auts).into()),
        rand: order.resync.map(|resync| (&resync.rand).into()),
        security_features_request: order.security_features.clone(),
    }
}

pub(crate) fn key_request(order: &KeyOrder) -> BootstrappingInfoRequest {
    BootstrappingInfoRequest {
        bt_id: order.btid.clone(),
        naf_id: naf_id(&order.naf, &order.ua),
        gba_u_aware: order.gba_u.then_some(true),
        gs_ids: order.gsids.clone(),
    }
}

/// What both operations give.
fn granted(info: InfoResponse) -> Result<Granted> {
    Ok(Granted {
        me_key: Secret::new(*info.me_key_material.0),
        uicc_key: info.uicc_key_material.map(|key| Secret::new(*key.0)),
        expiry: info.key_expiry_time.map(|time| time.0),
        impi: info.impi,
        usses: info.uss_list.into_iter().map(TryInto::try_into).collect::<Result<_, _>>()?,
    })
}
