//! The push from a visited network, through its Zn-Proxy.

use anyhow::Context;
use lab::client::ClientArgs;
use lab::init::roaming::{BSF_ADDRESS, FQDN, HOME, NAF, PROXY_ADDRESS, VISITED, kit};
use lab::sample::HSS_ADDRESS;
use messages::applications::ZPN;
use text::error::Result;

use super::Stage;
use super::push::{NAF as NAF_COLUMN, Options, Story, UE};
use crate::config::Config;

/// One push by a visited NAF, on the files of [`kit`] with ports of the system's choice.
pub(super) async fn run(stage: &mut Stage, options: &Options) -> Result<()> {
    let folder = tempfile::tempdir().context("cannot make a folder for the lab's certificates; set TMPDIR")?;
    kit()?.write(folder.path())?;
    let parse = |text: String| Config::parse(&text, &folder.path().join("lab.toml"));

    let hss = stage.hss().await?;
    let home = parse(HOME.replace(BSF_ADDRESS, "tls://127.0.0.1:0").replace(HSS_ADDRESS, &hss.to_string()))?;
    let bsf = stage.serve("BSF", home).await?.node().listening()[0].clone();
    let visited = parse(VISITED.replace(PROXY_ADDRESS, "tcp://127.0.0.1:0").replace(BSF_ADDRESS, &bsf.to_string()))?;
    let proxy = stage.serve("Zn-Proxy", visited).await?.node().listening()[0].clone();
    drop(folder);
    let naf = stage.naf(NAF_COLUMN, &ClientArgs::new(&proxy, NAF)?, ZPN).await?;

    let setting = format!(
        "The NAF is in visited.example, whose Zn-Proxy listens on {proxy} and vouches for the name {FQDN}.\n\
         The subscriber's home is home.example, whose BSF listens on {bsf} and its lab HSS on {hss}.\n\
         The hop between the networks is mutual TLS, and each network has its own CA."
    );
    let columns = &[UE, NAF_COLUMN, "Zn-Proxy", "BSF", "HSS"];
    Story { setting: &setting, columns, order: options.order(FQDN) }
        .play(stage, options, async |order| order.send(&naf).await)
        .await
}
