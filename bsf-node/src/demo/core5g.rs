//! The push in a 5G core: Nbsp to the BSF, and N65 to an HSS or N68 to a UDM.

use std::path::Path;
use std::sync::Arc;

use http::Connection;
use lab::client::ClientArgs;
use lab::hss::Sbi;
use lab::ladder::Ladder;
use lab::nbsp::{NbspClient, TokenArgs};
use lab::sample;
use lab::zpn::Order;
use percent_encoding::percent_decode_str;
use sbi::model::nbsp::PUSH_INFO;
use text::error::{Result, usage};

use super::Stage;
use super::push::{NAF, Options, Story, UE};
use crate::config::Config;

const ANY_PORT: &str = "http://127.0.0.1:0";

/// Where the BSF gets its vector.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Source {
    /// From an HSS, with the GUSS
    N65,
    /// From a UDM
    N68,
}

/// The lab HSS, with its exchanges drawn on the ladder.
struct Watched {
    hss: Sbi,
    ladder: Ladder,
    column: &'static str,
}

impl http::Service for Watched {
    async fn call(&self, request: http::Request, connection: &Connection) -> http::Response {
        let path = percent_decode_str(request.uri().path()).decode_utf8_lossy().into_owned();
        let (method, service) = (request.method().clone(), path.split('/').nth(1).unwrap_or_default());
        self.ladder.arrow("BSF", self.column, method.as_str(), &[&format!("{method} {path}")]);
        let response = self.hss.call(request, connection).await;
        let content = if method == hyper::Method::GET { "the GUSS" } else { "RAND, AUTN, XRES, CK and IK" };
        self.ladder.arrow(self.column, "BSF", response.status().as_str(), &[&format!("{service}: {content}")]);
        response
    }
}

pub(super) async fn run(stage: &mut Stage, options: &Options, source: Source) -> Result<()> {
    let mut order = options.order(sample::FQDN);
    let (column, interface) = if source == Source::N65 { ("HSS", "n65") } else { ("UDM", "n68") };
    if source == Source::N68 {
        if order.gba_u {
            return Err(usage("--gba-u needs a GUSS, which a UDM does not have; use --5g n65"));
        }
        // A UDM knows no public identities.
        order = Order { ue: sample::IMPI.into(), gsids: Vec::new(), ..order };
    }
    let realm = sample::NAF.split_once('.').map_or(sample::NAF, |(_, realm)| realm);
    let hss = Sbi { subscribers: Arc::new(sample::subscribers()?), realm: realm.into(), from: Vec::new() };
    let watched = Arc::new(Watched { hss, ladder: stage.ladder.clone(), column });
    let hss =
        http::Server::start(interface, &[ANY_PORT.parse().map_err(usage)?], http::Options::default(), watched).await?;
    let hss_address = &hss.addresses()[0];

    let config = format!(
        "node = {{ host = 'bsf.{realm}', realm = '{realm}' }}
         bsf = {{}}
         nbsp = {{ listen = ['{ANY_PORT}'] }}
         source = [{{ interface = '{interface}', urls = ['{hss_address}'] }}]
         naf = [{{ host = '{}', fqdns = ['{}'], push = true, gsids = [1], from = ['127.0.0.1'] }}]",
        sample::NAF,
        sample::FQDN
    );
    let bsf = stage.serve("BSF", Config::parse(&config, Path::new("bsf.toml"))?).await?;
    let address = &bsf.nbsp_addresses()[0];
    let naf = NbspClient::new(&ClientArgs::new(address, sample::NAF)?, &TokenArgs::default())?;

    let setting =
        format!("A lab {column} serves {} on {hss_address}, and the BSF Nbsp on {address}.", interface.to_uppercase());
    let story = Story { setting: &setting, columns: &[UE, NAF, "BSF", column], order };
    let send = async |order: &Order| {
        let resync = if order.resync.is_some() { ", with rand and auts" } else { "" };
        let asked = format!("ueId {}, nafFqdn {}{resync}", order.ue, order.naf);
        stage.ladder.arrow(NAF, "BSF", "POST", &[&format!("POST {PUSH_INFO}"), &asked]);
        let pushed = naf.push(order).await?;
        stage.ladder.arrow("BSF", NAF, "200", &["nbsp-gba: the key, its expiry and the GPI"]);
        Ok(pushed)
    };
    story.play(stage, options, send).await
}
