//! A lab of two networks, which `init --roaming` writes and `demo --roaming` runs.

mod authority;

use text::error::Result;

use self::authority::{Authority, Issued};
use super::{File, Kit};
use crate::sample::{self, HSS, HSS_ADDRESS, IMPI, IMPU, K, OPC};

pub const HOME: &str = include_str!("home.toml");
pub const VISITED: &str = include_str!("visited.toml");

// As the two files have them.
pub const BSF: &str = "bsf.home.example";
pub const BSF_ADDRESS: &str = "tls://127.0.0.1:5868";
pub(crate) const PROXY: &str = "proxy.visited.example";
pub const PROXY_ADDRESS: &str = "tcp://127.0.0.1:3868";
pub const NAF: &str = "naf.visited.example";
pub const FQDN: &str = "tv.visited.example";

/// Each call makes new keys.
pub fn kit() -> Result<Kit> {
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
