//! `demo --bootstrap`: a UE bootstraps on Ub, and a NAF fetches its key on Zn.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use console::output;
use diameter::Endpoint;
use gba::ub::{Credentials, DigestHeader};
use gba::{Impi, NafId};
use lab::bootstrap::{print_session, session_json, variant};
use lab::client::ClientArgs;
use lab::handset::{Exchange, Handset, Target};
use lab::ladder::Ladder;
use lab::sample;
use lab::zn::KeyOrder;
use messages::applications::ZN;
use serde_json::json;
use text::error::{Result, usage};

use super::Stage;
use super::push::{Options, UE};
use crate::config;
use crate::serve::Running;

pub(super) const NAF: &str = "NAF";
pub(super) const BSF: &str = "BSF";
const TIMEOUT: Duration = Duration::from_secs(30);

/// The lab HSS's address, a BSF that serves Ub, and the first sample subscriber's handset.
pub(super) async fn start(stage: &mut Stage, options: &Options) -> Result<(Endpoint, Arc<Running>, Handset)> {
    let hss = stage.hss().await?;
    let mut config = Stage::sample_config(&hss)?;
    config.ub = Some(config::Ub { listen: vec!["http://127.0.0.1:0".parse().map_err(usage)?], ..Default::default() });
    let bsf = stage.serve(BSF, config).await?;
    let ub = bsf.ub_addresses().first().context("Ub does not listen")?;
    let target = Target::new(&ub.to_string(), None, None, TIMEOUT)?;
    let handset = Handset::new(target, Impi::new(sample::IMPI)?, Credentials::Card(options.card()?.into()));
    Ok((hss, bsf, handset))
}

pub(super) async fn run(stage: &mut Stage, options: &Options) -> Result<()> {
    let (hss, bsf, mut handset) = start(stage, options).await?;
    let (zn, ub) = (&bsf.node().listening()[0], &bsf.ub_addresses()[0]);
    let naf = stage.naf(NAF, &ClientArgs::new(zn, sample::NAF)?, ZN).await?;
    let session = handset.bootstrap_watched(|exchange| draw(&stage.ladder, &exchange)).await?.session;
    stage.ladder.arrow(UE, NAF, "B-TID", &["Ua: a request that names the B-TID"]);
    let order = KeyOrder { gba_u: options.gba_u, gsids: vec![1], ..KeyOrder::new(session.btid.as_str(), sample::FQDN) };
    let keyed = order.send(&naf).await?;

    let (naf_id, tmpi) = (NafId::new(&order.naf, order.ua)?, handset.ue.tmpi.as_ref());
    let (me_key, uicc_key) = (&keyed.granted.me_key, &keyed.granted.uicc_key);
    let agreed = *me_key == session.me_key(&naf_id) && *uicc_key == session.uicc_key(&naf_id).filter(|_| order.gba_u);
    if stage.json {
        let (naf, ue) = (keyed.to_json(), session_json(&session, tmpi, Some(&naf_id)));
        output::json(&json!({ "messages": stage.ladder.arrows(), "naf": naf, "ue": ue, "agreed": agreed }))?;
    } else {
        outln!("GBA (3GPP TS 33.220): a UE proves itself to the BSF, and so comes to share a key with any NAF.");
        outln!("A lab HSS listens on {hss}, and the BSF on {ub} and {zn}.\n\n1. The messages\n");
        stage.ladder.print(&[UE, NAF, BSF, "HSS"]);
        outln!("\n2. The keys\n\nThe NAF got from the BSF:");
        keyed.print();
        outln!("The UE derived with {}:", variant(&session));
        print_session(&session, tmpi, Some(&naf_id));
        if agreed {
            outln!("\nBoth ends hold the same {}.", if uicc_key.is_some() { "two keys" } else { "Ks_NAF" });
        }
    }
    ensure!(agreed, "the UE and the NAF hold different keys");
    Ok(())
}

/// A line for each of these parameters that the header has.
pub(super) fn parameters(header: Option<DigestHeader<'_>>, names: &[&str]) -> Vec<String> {
    let line = |name: &&str| {
        let value = header.as_ref()?.get(name).filter(|value| !value.is_empty())?;
        Some(format!("{name} = {value}"))
    };
    names.iter().filter_map(line).collect()
}

pub(super) fn draw(ladder: &Ladder, exchange: &Exchange<'_>) {
    let (from, to, label, title, lines) = match exchange.response {
        None => {
            let lines = parameters(DigestHeader::parse(exchange.authorization).ok(), &["username", "response", "auts"]);
            (UE, BSF, "GET".to_owned(), "Ub: GET /".to_owned(), lines)
        }
        Some(response) => {
            let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
            let mut lines =
                parameters(DigestHeader::parse(header("www-authenticate")).ok(), &["nonce", "algorithm", "qop"]);
            lines.extend(parameters(DigestHeader::parse_info(header("authentication-info")).ok(), &["rspauth"]));
            lines.extend(response.status().is_success().then(|| "the B-TID and the key's lifetime, in XML".to_owned()));
            (BSF, UE, response.status().as_str().to_owned(), format!("Ub: {}", response.status()), lines)
        }
    };
    ladder.arrow(from, to, &label, &[&title].into_iter().chain(&lines).map(String::as_str).collect::<Vec<_>>());
}
