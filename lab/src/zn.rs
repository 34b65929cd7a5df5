//! A NAF's side of Zn: what it asks for, and what it gets.

use diameter::{Message, MessageBuilder, Time};
use dictionaries::{gba as avp, zn};
use gba::ub::KeyRequest;
use gba::{GbaType, Mode};
use messages::naf;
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
        let naf_id = [self.naf.as_bytes(), &self.ua].concat();
        let mut asked = KeyRequest::new(self.btid.as_bytes(), &naf_id);
        asked.gba_u_aware = self.gba_u;
        naf::write_key_request(&asked, &self.gsids, request);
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
            gba_type: naf::gba_type(answer)?,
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
