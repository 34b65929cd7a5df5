//! `bootstrap`: a UE on Ub.

use std::path::PathBuf;

use console::{output, runtime};
use gba::ub::{Credentials, Session, Tmpi};
use gba::{Impi, MncDigits, Mode, NafId};
use serde_json::json;
use text::Interval;
use text::error::{Result, usage};

use super::card::CardArgs;
use super::handset::{Bootstrapped, Handset, Refused, Target};
use super::{show, values, zn, zpn};

#[derive(clap::Args)]
#[command(after_help = "Give the B-TID to `key`, with the same --naf and --ua, and the NAF gets the same key.")]
pub struct Args {
    /// The BSF's URL: http:// or https://
    #[arg(long, value_name = "URL")]
    to: String,
    /// The subscriber's IMPI, or IMSI
    #[arg(long, visible_alias = "ue")]
    impi: String,
    /// How many digits of a bare IMSI are its MNC
    #[arg(long, value_name = "2|3", default_value = "2", value_parser = values::mnc_digits)]
    mnc_digits: MncDigits,
    /// Give this TMPI, from the last bootstrap, in place of the IMPI
    #[arg(long, value_parser = tmpi)]
    tmpi: Option<Tmpi>,
    /// Derive the keys for the NAF of this FQDN
    #[arg(long, value_name = "FQDN")]
    naf: Option<String>,
    /// The Ua security protocol identifier, 5 octets in hex
    #[arg(long, value_name = "HEX", default_value = zpn::DEFAULT_UA, value_parser = values::octets::<5>)]
    ua: [u8; 5],
    /// Run GBA_Digest with this SIP Digest password, in place of a card
    #[arg(long, conflicts_with = "k")]
    password: Option<String>,
    /// How long the bootstrap may take
    #[arg(long, value_name = "TIME", default_value = "10s")]
    timeout: Interval,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    card: CardArgs,
    /// The card is a SIM: run 2G GBA
    #[arg(long, requires = "k", conflicts_with = "sqn", help_heading = "The card")]
    sim: bool,
    /// The CAs that we trust, in PEM
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    ca: Option<PathBuf>,
    /// The BSF's name, for the first request's realm and for its certificate [default: the host in --to]
    #[arg(long, value_name = "NAME", help_heading = "TLS")]
    peer: Option<String>,
}

fn tmpi(text: &str) -> Result<Tmpi, &'static str> {
    Tmpi::parse(text).ok_or("a TMPI ends in @tmpi.bsf.3gppnetwork.org")
}

impl Args {
    fn credentials(&self) -> Result<Credentials> {
        let credentials = match &self.password {
            Some(password) => Some(Credentials::Password(password.clone().into())),
            None if self.sim => self.card.milenage()?.map(|sim| Credentials::Sim(sim.into())),
            None => self.card.usim()?.map(|card| Credentials::Card(card.into())),
        };
        credentials.ok_or_else(|| usage("give the card's --k and --opc, or a --password"))
    }
}

pub fn run(args: Args) -> Result<()> {
    let impi = Impi::from_private_id(&args.impi, args.mnc_digits);
    let impi = impi.map_err(|invalid| usage(format!("--impi {}", invalid.problem)))?;
    let naf_id = args.naf.as_deref().map(|fqdn| NafId::new(fqdn, args.ua)).transpose();
    let naf_id = naf_id.map_err(|invalid| usage(format!("--naf: {invalid}")))?;
    let target = Target::new(&args.to, args.ca.as_deref(), args.peer.as_deref(), args.timeout.0)?;
    if (args.sim || args.password.is_some()) && !target.is_tls() {
        return Err(usage("2G GBA and GBA_Digest run only inside TLS; give --to an https:// URL"));
    }
    let mut handset = Handset::new(target, impi, args.credentials()?);
    handset.ue.tmpi = args.tmpi;

    let outcome = runtime::block_on(handset.bootstrap());
    if let Some(refused) = outcome.as_ref().err().and_then(|error| error.downcast_ref::<Refused>())
        && args.json
    {
        output::json(refused)?;
    }
    let Bootstrapped { session, resynchronised } = outcome?;
    let tmpi = handset.ue.tmpi.as_ref();
    if args.json {
        let mut result = session_json(&session, tmpi, naf_id.as_ref());
        result["resynchronised"] = resynchronised.into();
        return output::json(&result);
    }
    outln!(
        "The UE {}bootstrapped with {}:",
        if resynchronised { "resynchronised and " } else { "" },
        variant(&session)
    );
    print_session(&session, tmpi, naf_id.as_ref());
    Ok(())
}

pub(super) fn mode(session: &Session) -> Mode {
    if session.is_gba_u() { Mode::Uicc } else { Mode::Me }
}

pub fn variant(session: &Session) -> String {
    match session.gba_type() {
        gba::GbaType::Aka => mode(session).to_string(),
        gba::GbaType::Gsm => "2G GBA".into(),
        gba::GbaType::Digest => "GBA_Digest".into(),
    }
}

pub fn session_json(session: &Session, tmpi: Option<&Tmpi>, naf_id: Option<&NafId<'_>>) -> serde_json::Value {
    let mut result = json!({
        "btid": session.btid.as_str(),
        "expires": show::time(session.expiry),
        "gba_type": zn::type_name(session.gba_type()),
        "mode": mode(session).to_string(),
        "tmpi": tmpi.map(Tmpi::as_str),
    });
    if let Some(naf_id) = naf_id {
        result["ks_naf"] = hex::encode(session.me_key(naf_id).expose()).into();
        if let Some(key) = session.uicc_key(naf_id) {
            result["ks_int_naf"] = hex::encode(key.expose()).into();
        }
    }
    result
}

pub fn print_session(session: &Session, tmpi: Option<&Tmpi>, naf_id: Option<&NafId<'_>>) {
    show::line("B-TID", &session.btid);
    show::line("Expires", show::time(session.expiry));
    tmpi.iter().for_each(|tmpi| show::line("Next TMPI", tmpi.as_str()));
    if let Some(naf_id) = naf_id {
        show::line("NAF_Id", show::naf_id(naf_id));
        show::line(show::me_key_name(mode(session)), hex::encode(session.me_key(naf_id).expose()));
        session.uicc_key(naf_id).iter().for_each(|key| show::line("Ks_int_NAF", hex::encode(key.expose())));
    }
}
