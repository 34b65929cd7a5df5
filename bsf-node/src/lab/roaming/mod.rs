//! A lab of two networks, which `init --roaming` writes and `demo --roaming` runs.

mod authority;

use anyhow::Context;

use self::authority::{Authority, Issued};
use super::client::ClientArgs;
use super::demo::{NAF as NAF_COLUMN, Options, Stage, Story, UE};
use super::init::sample::{self, HSS, HSS_ADDRESS, IMPI, IMPU, K, OPC};
use super::init::{File, Kit};
use crate::applications::ZPN;
use crate::config::Config;
use crate::error::Result;

const HOME: &str = include_str!("home.toml");
const VISITED: &str = include_str!("visited.toml");

// As the two files have them.
const BSF: &str = "bsf.home.example";
const BSF_ADDRESS: &str = "tls://127.0.0.1:5868";
const PROXY: &str = "proxy.visited.example";
const PROXY_ADDRESS: &str = "tcp://127.0.0.1:3868";
const NAF: &str = "naf.visited.example";
const FQDN: &str = "tv.visited.example";

/// Each call makes new keys.
pub(super) fn kit() -> Result<Kit> {
    let (home, visited) = (Authority::new("home.example")?, Authority::new("visited.example")?);
    let mut files = vec![
        File::new("home.toml", "the home BSF's configuration", HOME),
        File::new("visited.toml", "the visited Zn-Proxy's configuration", VISITED),
        File::new("subscribers.csv", "test subscribers for the home network's lab HSS", sample::SUBSCRIBERS).secret(),
        File::new(sample::GUSS_FILE, "the first subscriber's GUSS", sample::GUSS),
    ];
    for (name, about, Issued { certificate, key }) in [
        ("home-ca", "the home network's CA", home.own()),
        ("bsf", "the BSF's certificate", home.issue(BSF, &[])?),
        ("visited-ca", "the visited network's CA", visited.own()),
        ("proxy", "the Zn-Proxy's certificate, which names its NAF's FQDN too", visited.issue(PROXY, &[FQDN])?),
    ] {
        files.push(File::new(format!("{name}.pem"), about, certificate));
        files.push(File::new(format!("{name}.key"), "its key", key).secret());
    }
    let commands = vec![
        format!("bsf-node hss --listen {HSS_ADDRESS} --host {HSS} --subscribers subscribers.csv"),
        "bsf-node serve --config home.toml".into(),
        "bsf-node serve --config visited.toml".into(),
        format!(
            "bsf-node push --to {PROXY_ADDRESS} --host {NAF} --ue {IMPU} --naf {FQDN} --impi {IMPI} --k {K} --opc {OPC}"
        ),
    ];
    Ok(Kit { files, commands })
}

/// One push by a visited NAF, on the files of [`kit`] with ports of the system's choice.
pub(super) async fn demo(stage: &mut Stage, options: &Options) -> Result<()> {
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
