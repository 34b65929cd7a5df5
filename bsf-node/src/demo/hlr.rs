//! The push in a network that has only an HLR: the vector comes over MAP, and the GUSS from a file.

use std::sync::Arc;

use gba::Resync;
use hlr::{AuthenticationSet, Digits, Register, Server};
use lab::client::ClientArgs;
use lab::ladder::Ladder;
use lab::zpn::Order;
use lab::{hss, sample};
use messages::applications::ZPN;
use messages::record::Recording;
use text::error::{Result, usage};

use super::Stage;
use super::push::{NAF, Options, Story, UE};
use crate::config::Config;

const ANY_PORT: &str = "tcp://127.0.0.1:0";
const HLR: &str = "HLR";

/// The lab HLR, with its dialogues drawn on the ladder.
struct Watched(hss::Hlr, Ladder);

impl Watched {
    fn draw(&self, operation: &str, argument: &str, result: &str) {
        self.1.arrow("BSF", HLR, "Begin", &[&format!("Zh': MAP {operation}"), argument]);
        self.1.arrow(HLR, "BSF", "End", &[&format!("Zh': the result of {operation}"), result]);
    }
}

impl Register for Watched {
    fn authenticate(&self, imsi: &Digits, resync: Option<&Resync>) -> Option<Option<AuthenticationSet>> {
        let set = self.0.authenticate(imsi, resync);
        let argument = format!("IMSI {}{}", imsi.as_str(), if resync.is_some() { ", with RAND and AUTS" } else { "" });
        let is_quintuplet = matches!(set, Some(Some(AuthenticationSet::Quintuplet(_))));
        self.draw(
            "sendAuthenticationInfo",
            &argument,
            if is_quintuplet { "RAND, XRES, CK, IK and AUTN" } else { "no quintuplet" },
        );
        set
    }

    fn imsi(&self, msisdn: &Digits) -> Option<Digits> {
        let imsi = self.0.imsi(msisdn);
        let result = format!("IMSI {}", imsi.as_ref().map_or("unknown", Digits::as_str));
        self.draw("sendIMSI", &format!("MSISDN {}", msisdn.as_str()), &result);
        imsi
    }
}

/// The recording holds the MAP dialogues alone.
pub(super) async fn run(stage: &mut Stage, options: &Options, recording: Option<Recording>) -> Result<()> {
    stage.ladder.record_to(None);
    let tap = recording.map(|recording| -> hlr::Tap {
        Arc::new(move |from, to, message| {
            if hlr::is_data(message) {
                recording.add_sctp(from, to, hlr::PAYLOAD_PROTOCOL, message);
            }
        })
    });
    let register = Arc::new(Watched(hss::Hlr(Arc::new(sample::subscribers()?)), stage.ladder.clone()));
    let server = Server::start(&ANY_PORT.parse().map_err(usage)?, register, |caller| caller.is_loopback(), tap).await?;
    let (gateway, folder) = (server.address().clone(), tempfile::tempdir()?);
    stage.keep(server);
    std::fs::write(folder.path().join("default.xml"), sample::GUSS)?;

    let config = format!(
        "node = {{ host = 'bsf.home.example', realm = 'home.example', listen = ['{ANY_PORT}'] }}
         bsf = {{}}
         ss7 = {{ point_code = 1, global_title = '15550199', gateway = [{{ connect = '{gateway}', point_code = 2 }}] }}
         source = [{{ interface = 'hlr', e214 = {{ 00101 = '1555' }}, guss = '.' }}]
         peer = [{{ host = '{naf}', from = ['127.0.0.1'] }}]
         naf = [{{ host = '{naf}', fqdns = ['{}'], push = true, group = 'home', gsids = [1] }}]",
        sample::FQDN,
        naf = sample::NAF,
    );
    let bsf = stage.serve("BSF", Config::parse(&config, &folder.path().join("bsf.toml"))?).await?;
    let address = &bsf.node().listening()[0];
    let naf = stage.naf(NAF, &ClientArgs::new(address, sample::NAF)?, ZPN).await?;

    let setting = format!("A lab HLR speaks M3UA on {gateway}, and the BSF listens on {address}.");
    let order = Order { ue: sample::TEL_URI.into(), ..options.order(sample::FQDN) };
    let story = Story { setting: &setting, columns: &[UE, NAF, "BSF", HLR], order };
    story.play(stage, options, async |order| order.send(&naf).await).await
}
