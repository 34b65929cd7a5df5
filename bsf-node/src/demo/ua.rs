//! `demo --ua`: a UE bootstraps, and logs in to an application behind the NAF.

use std::path::Path;

use anyhow::{Context, ensure};
use console::output;
use gba::NafId;
use gba::ua::{KeyKind, Login, protocol_id};
use gba::ub::DigestHeader;
use lab::ua::{Application, get};
use lab::{random, sample};
use serde_json::json;
use text::error::{Result, usage};

use super::Stage;
use super::bootstrap::{self, BSF, NAF, parameters};
use super::push::{Options, UE};
use crate::config::Config;

const APPLICATION: &str = "Application";
const PATH: &str = "/simservs.xml";

pub(super) async fn run(stage: &mut Stage, options: &Options) -> Result<()> {
    let (_, bsf, mut handset) = bootstrap::start(stage, options).await?;
    let application = Application { ladder: stage.ladder.clone(), naf: NAF, own: APPLICATION };
    let any_port = ["http://127.0.0.1:0".parse().map_err(usage)?];
    let application = http::Server::start("application", &any_port, Default::default(), application.into()).await?;
    let (zn, upstream, host, fqdn) =
        (&bsf.node().listening()[0], &application.addresses()[0], sample::NAF, sample::FQDN);
    let config = format!(
        "node = {{ host = '{host}', realm = 'home.example' }}
         peer = [{{ host = 'bsf.home.example', connect = '{zn}' }}]
         route = [{{ realm = 'home.example', peers = ['bsf.home.example'] }}]
         ua = {{ listen = ['http://127.0.0.1:0'], max_connections = 16 }}
         service = [{{ fqdn = '{fqdn}', upstream = '{upstream}', gsid = 1 }}]"
    );
    let naf = stage.serve(NAF, Config::parse(&config, Path::new("naf.toml"))?).await?;
    let ua = naf.ua_addresses().first().context("Ua does not listen")?;

    let kind = if options.gba_u { KeyKind::Uicc } else { KeyKind::Me };
    let draw = |from, to, label: &str, title: String, header: &str, names: &[&str]| {
        let header = DigestHeader::parse(header).or_else(|_| DigestHeader::parse_info(header)).ok();
        let lines = [vec![title], parameters(header, names)].concat();
        stage.ladder.arrow(from, to, label, &lines.iter().map(String::as_str).collect::<Vec<_>>());
    };
    draw(UE, NAF, "GET", format!("Ua: GET {PATH}, offering {}", kind.token()), "", &[]);
    let refusal = get(ua, fqdn, PATH, kind, None).await?;
    let challenge = refusal.header("www-authenticate");
    draw(NAF, UE, refusal.0.status().as_str(), format!("Ua: {}", refusal.0.status()), challenge, &["realm", "qop"]);

    let session = handset.bootstrap_watched(|exchange| bootstrap::draw(&stage.ladder, &exchange)).await?.session;
    let naf_id = NafId::new(fqdn, protocol_id(None))?;
    let key = if options.gba_u { session.uicc_key(&naf_id) } else { Some(session.me_key(&naf_id)) };
    let mut login = Login::new(challenge, fqdn, kind, session.btid.as_str(), key.context("the card has no GBA_U")?)?;
    let authorization = login.authorization("GET", PATH, Some(b""), random());
    draw(UE, NAF, "GET", format!("Ua: GET {PATH}"), &authorization, &["username", "qop", "response"]);
    let answer = get(ua, fqdn, PATH, kind, Some(&authorization)).await?;
    let (status, proof, body) = (answer.0.status(), answer.header("authentication-info"), answer.0.body());
    draw(NAF, UE, status.as_str(), format!("Ua: {status}"), proof, &["rspauth"]);
    let text = text::safe_octets(body);
    ensure!(status.is_success(), "the NAF answered {status}: {text}");
    login.confirm(proof, body)?;

    if stage.json {
        return output::json(
            &json!({ "messages": stage.ladder.arrows(), "btid": session.btid.as_str(), "answer": text }),
        );
    }
    outln!("A login with GBA (3GPP TS 24.109): the SIM is the only secret, and the application never sees a key.");
    outln!("The NAF listens on {ua} for {fqdn}, before an application on {upstream}.\n\n1. The messages\n");
    stage.ladder.print(&[UE, NAF, BSF, "HSS", APPLICATION]);
    outln!("\n2. The answer\n\n{text}\n\nThe NAF's rspauth covers this answer, and the UE found it right.");
    Ok(())
}
