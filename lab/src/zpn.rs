//! A Push-NAF's side of Zpn: what it asks for, and what it gets.

use std::time::Duration;

use anyhow::Context;
use diameter::{Message, MessageBuilder, Time};
use dictionaries::gba::{self as avp, gba_u_awareness_indicator, private_identity_request, ue_id_type, uicc_me};
use dictionaries::{base, zpn};
use gba::{Mode, NafKey, NafSa, Resync, Secret, Uss};
use text::error::Result;

use super::client::Client;
use super::{random, values};

/// TS 33.220 annex H: the Ua security protocol of the Generic Push Layer.
pub const DEFAULT_UA: &str = "0100000005";
const DEFAULT_LIFETIME: &str = "1h";

/// The parameters of a GPI request (TS 33.223 table 5.1.2.1). They are sent unchecked: judging them is the BSF's job.
#[derive(Clone, clap::Args)]
pub struct Order {
    /// The subscriber: an IMPI, an IMSI, or a public identity
    #[arg(long, value_name = "ID")]
    pub ue: String,
    /// --ue is a public identity [default: if it begins with sip:, sips:, tel: or +]
    #[arg(long)]
    pub public: bool,
    /// The FQDN that the key is bound to
    #[arg(long, value_name = "FQDN")]
    pub naf: String,
    /// The Ua security protocol identifier, 5 octets in hex
    #[arg(long, value_name = "HEX", default_value = DEFAULT_UA, value_parser = values::octets::<5>)]
    pub ua: [u8; 5],
    /// The P-TID, the NAF's name for the security association [default: a random one]
    #[arg(long, value_name = "TEXT", default_value_t = random_ptid(), hide_default_value = true)]
    pub ptid: String,
    /// The label of the UICC application to use [default: none]
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    pub label: String,
    /// How long the key is to live
    #[arg(long, value_name = "TIME", default_value = DEFAULT_LIFETIME, value_parser = lifetime)]
    pub lifetime: Duration,
    /// Ask for GBA_U, as a NAF that is aware of it
    #[arg(long)]
    pub gba_u: bool,
    /// With --gba-u: do not claim awareness, and so get no Ks_int_NAF
    #[arg(long, requires = "gba_u")]
    pub unaware: bool,
    /// Ask for the USS of this service; may be repeated
    #[arg(long = "gsid", value_name = "NUMBER", value_delimiter = ',')]
    pub gsids: Vec<u32>,
    /// Ask for the IMPI behind a public identity
    #[arg(long)]
    pub want_impi: bool,
    /// Ask whether the card has this security feature, such as GPL_U; may be repeated
    #[arg(long = "security-feature", value_name = "NAME", value_delimiter = ',')]
    pub security_features: Vec<String>,
    /// RAND and AUTS from a card that refused the last GPI, as `gpi open` prints them
    #[arg(long, value_name = "HEX", value_parser = resync)]
    pub resync: Option<Resync>,
}

fn random_ptid() -> String {
    hex::encode(random::<8>())
}

fn lifetime(text: &str) -> Result<Duration, String> {
    let lifetime = humantime::parse_duration(text).map_err(|_| "write a time with its unit, like 90s, 12h or 7d")?;
    let expiry = super::now().saturating_add_unsigned(lifetime.as_secs());
    if Time::from_unix(expiry).unix() == expiry {
        Ok(lifetime)
    } else {
        Err("a key cannot outlive the year 2104".into())
    }
}

fn resync(text: &str) -> Result<Resync, String> {
    Resync::parse(&values::octets::<30>(text)?).map_err(|invalid| invalid.to_string())
}

impl Order {
    /// As if only `--ue` and `--naf` were given.
    pub fn new(ue: &str, naf: &str) -> Self {
        Self {
            ue: ue.to_owned(),
            public: false,
            naf: naf.to_owned(),
            ua: values::octets(DEFAULT_UA).expect("the default is sound"),
            ptid: random_ptid(),
            label: String::new(),
            lifetime: lifetime(DEFAULT_LIFETIME).expect("the default is sound"),
            gba_u: false,
            unaware: false,
            gsids: Vec::new(),
            want_impi: false,
            security_features: Vec::new(),
            resync: None,
        }
    }

    pub fn is_public(&self) -> bool {
        let begins = |prefix: &str| self.ue.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
        self.public || ["sip:", "sips:", "tel:", "+"].into_iter().any(begins)
    }

    pub fn mode(&self) -> Mode {
        if self.gba_u { Mode::Uicc } else { Mode::Me }
    }

    pub(crate) fn is_aware(&self) -> bool {
        self.gba_u && !self.unaware
    }

    /// When the key is to expire if it is asked for now, in Unix seconds.
    pub fn expiry(&self) -> i64 {
        super::now().saturating_add_unsigned(self.lifetime.as_secs())
    }

    /// The GPR.
    pub fn request(&self, client: &Client) -> MessageBuilder {
        let mut request = client.request(zpn::APPLICATION, zpn::GBA_PUSH_INFO);
        self.write(&mut request);
        request
    }

    /// The AVPs that are a GPR's own.
    pub fn write(&self, request: &mut MessageBuilder) {
        request.put(avp::UE_ID, self.ue.as_str());
        request.put(avp::UE_ID_TYPE, if self.is_public() { ue_id_type::PUBLIC } else { ue_id_type::PRIVATE });
        request.put(avp::UICC_APP_LABEL, self.label.as_str());
        for gsid in &self.gsids {
            request.put(avp::GAA_SERVICE_IDENTIFIER, gsid.to_string().as_str());
        }
        request.put(avp::NAF_SA_IDENTIFIER, self.ptid.as_str());
        request.put(avp::NAF_ID, (self.naf.as_str(), self.ua));
        request.put(avp::UICC_ME, if self.gba_u { uicc_me::GBA_U } else { uicc_me::GBA_ME });
        request.put(avp::REQUESTED_KEY_LIFETIME, Time::from_unix(self.expiry()));
        let impi =
            if self.want_impi { private_identity_request::REQUESTED } else { private_identity_request::NOT_REQUESTED };
        request.put(avp::PRIVATE_IDENTITY_REQUEST, impi);
        request.put_some(avp::GBA_U_AWARENESS_INDICATOR, self.is_aware().then_some(gba_u_awareness_indicator::YES));
        if !self.security_features.is_empty() {
            request.put(avp::SECURITY_FEATURE_REQUEST, self.security_features.join(";").as_str());
        }
        if let Some(resync) = &self.resync {
            request.group(avp::SIP_AUTH_DATA_ITEM, |item| {
                item.put(avp::SIP_AUTHORIZATION, resync.to_octets());
            });
        }
    }

    /// Sends the GPR and reads its answer.
    pub async fn send(&self, client: &Client) -> Result<Pushed> {
        Pushed::read(&client.ask(self.request(client)).await?)
    }
}

/// What a NAF gets with a key, on Zpn and on Zn alike.
pub struct Granted {
    /// Ks_NAF or Ks_ext_NAF.
    pub me_key: NafKey,
    /// Ks_int_NAF.
    pub uicc_key: Option<NafKey>,
    /// In Unix seconds.
    pub expiry: Option<i64>,
    pub impi: Option<String>,
    pub usses: Vec<Uss>,
}

impl Granted {
    /// Reads a successful answer to a GPR or a BIR.
    pub fn read(answer: &Message) -> Result<Self> {
        let key = |key| {
            let material = answer.find(key).map(|avp| Secret::from_slice(avp.data()));
            material.map(|key| key.context("a key in the answer is not 32 octets")).transpose()
        };
        let usses = answer.find(avp::GBA_USER_SEC_SETTINGS).map(|avp| Uss::parse_list(avp.data()));
        Ok(Self {
            me_key: key(avp::ME_KEY_MATERIAL)?.context("the answer reports success, but has no ME-Key-Material")?,
            uicc_key: key(avp::UICC_KEY_MATERIAL)?,
            expiry: answer.find(avp::KEY_EXPIRY_TIME).map(|avp| avp.time()).transpose()?.map(Time::unix),
            impi: answer.find(base::USER_NAME).map(|avp| avp.utf8()).transpose()?.map(str::to_owned),
            usses: usses.transpose().context("the answer's USS list cannot be read")?.unwrap_or_default(),
        })
    }

    /// Whether the UE holds each key that the NAF got.
    pub fn agrees_with(&self, sa: &NafSa) -> bool {
        self.me_key == sa.ks_naf && (self.uicc_key.is_none() || self.uicc_key == sa.ks_int_naf)
    }
}

/// A GPI response (TS 33.223 table 5.1.3.1).
pub struct Pushed {
    pub gpi: Vec<u8>,
    pub granted: Granted,
    pub security_features: Option<Vec<String>>,
}

impl Pushed {
    /// Reads a successful answer to a GPR.
    pub fn read(answer: &Message) -> Result<Self> {
        let gpi = answer.find(avp::GBA_PUSH_INFO).context("the answer reports success, but has no GBA-Push-Info")?;
        let names = |avp: diameter::Avp<'_>| {
            String::from_utf8_lossy(avp.data()).split(';').filter(|name| !name.is_empty()).map(str::to_owned).collect()
        };
        Ok(Self {
            gpi: gpi.data().to_vec(),
            granted: Granted::read(answer)?,
            security_features: answer.find(avp::SECURITY_FEATURE_RESPONSE).map(names),
        })
    }
}
