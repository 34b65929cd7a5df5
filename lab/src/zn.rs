//! A NAF's side of Zn: what it asks for, and what it gets.

use anyhow::bail;
use diameter::{Message, MessageBuilder, Time};
use dictionaries::gba::{self as avp, gba_type, gba_u_awareness_indicator};
use dictionaries::{base, zn};
use gba::{GbaType, Mode};
use text::error::Result;

use super::client::Client;
use super::zpn::{DEFAULT_UA, Granted};
use super::{show, values};

/// The parameters of a key request. They are sent unchecked: judging them is the BSF's job.
#[derive(Clone, clap::Args)]
pub struct KeyOrder {
    /// The B-TID that the UE got from the BSF
    #[arg(long)]
    pub btid: String,
    /// The FQDN that the key is bound to
    #[arg(long, value_name = "FQDN")]
    pub naf: String,
    /// The Ua security protocol identifier, 5 octets in hex
    #[arg(long, value_name = "HEX", default_value = DEFAULT_UA, value_parser = values::octets::<5>)]
    pub ua: [u8; 5],
    /// Say that we are aware of GBA_U, and so get Ks_int_NAF too
    #[arg(long)]
    pub gba_u: bool,
    /// Ask for the USS of this service; may be repeated
    #[arg(long = "gsid", value_name = "NUMBER", value_delimiter = ',')]
    pub gsids: Vec<u32>,
}

impl KeyOrder {
    /// As if only `--btid` and `--naf` were given.
    pub fn new(btid: &str, naf: &str) -> Self {
        let ua = values::octets(DEFAULT_UA).expect("the default is sound");
        Self { btid: btid.to_owned(), naf: naf.to_owned(), ua, gba_u: false, gsids: Vec::new() }
    }

    /// The BIR.
    pub fn request(&self, client: &Client) -> MessageBuilder {
        let mut request = client.request(zn::APPLICATION, zn::BOOTSTRAPPING_INFO);
        self.write(&mut request);
        request
    }

    /// The AVPs that are a BIR's own.
    pub fn write(&self, request: &mut MessageBuilder) {
        request.put(base::AUTH_SESSION_STATE, base::auth_session_state::NO_STATE_MAINTAINED);
        for gsid in &self.gsids {
            request.put(avp::GAA_SERVICE_IDENTIFIER, gsid.to_string().as_str());
        }
        request.put(avp::TRANSACTION_IDENTIFIER, self.btid.as_str());
        request.put(avp::NAF_ID, (self.naf.as_str(), self.ua));
        request.put_some(avp::GBA_U_AWARENESS_INDICATOR, self.gba_u.then_some(gba_u_awareness_indicator::YES));
    }

    /// Sends the BIR and reads its answer.
    pub async fn send(&self, client: &Client) -> Result<Keyed> {
        Keyed::read(&client.ask(self.request(client)).await?)
    }
}

/// What a NAF gets for a B-TID.
pub struct Keyed {
    pub granted: Granted,
    /// When the UE bootstrapped, in Unix seconds.
    pub created: Option<i64>,
    pub gba_type: GbaType,
}

impl Keyed {
    /// Reads a successful answer to a BIR.
    pub fn read(answer: &Message) -> Result<Self> {
        Ok(Self {
            granted: Granted::read(answer)?,
            created: answer.find(avp::BOOTSTRAP_INFO_CREATION_TIME).map(|avp| avp.time()).transpose()?.map(Time::unix),
            gba_type: match answer.find(avp::GBA_TYPE).map(|avp| avp.u32()).transpose()? {
                None | Some(gba_type::GBA_3G) => GbaType::Aka,
                Some(gba_type::GBA_2G) => GbaType::Gsm,
                Some(gba_type::GBA_DIGEST) => GbaType::Digest,
                Some(other) => bail!("the answer's GBA-Type, {other}, is unknown"),
            },
        })
    }

    pub fn to_json(&self) -> serde_json::Value {
        let mut result = show::granted_json(&self.granted);
        result["gba_type"] = type_name(self.gba_type).into();
        if let Some(created) = self.created {
            result["created"] = show::time(created).into();
        }
        result
    }

    pub fn print(&self) {
        show::granted(&self.granted, if self.granted.uicc_key.is_some() { Mode::Uicc } else { Mode::Me });
        self.created.iter().for_each(|created| show::line("Bootstrapped", show::time(*created)));
        show::line("GBA type", type_name(self.gba_type));
    }
}

pub(super) fn type_name(gba_type: GbaType) -> &'static str {
    match gba_type {
        GbaType::Aka => "3G",
        GbaType::Gsm => "2G",
        GbaType::Digest => "Digest",
    }
}
