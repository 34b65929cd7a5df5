//! Which messages `decode` shows.

use std::net::IpAddr;

use capture::Hop;
use diameter::{Avps, Dictionary, Flags, Message};
use dictionaries::{AvpKey, base};
use text::error::{Result, usage};

use super::decoder::Decoded;
use super::source::Captured;
use crate::outline::SUBJECTS;
use crate::ub::{AUTHORIZATION, Http};
use crate::value::{Hex, Value, command_name};

#[derive(clap::Args)]
#[command(next_help_heading = "Filters (all must hold; of a repeated one, any; an answer follows its request)")]
pub(super) struct FilterArgs {
    /// An application: zh, zn, zpn, base, ub, or a number
    #[arg(long, value_name = "NAME")]
    application: Vec<String>,
    /// A command: a number, a name such as GBA-Push-Info, or initials such as MAR
    #[arg(long, value_name = "NAME")]
    command: Vec<String>,
    /// An Origin-Host or Destination-Host; on Ub, the Host
    #[arg(long)]
    host: Vec<String>,
    /// The IP address of either end
    #[arg(long, value_name = "IP")]
    address: Vec<IpAddr>,
    /// The port of either end
    #[arg(long)]
    port: Vec<u16>,
    /// Part of a Session-Id
    #[arg(long, value_name = "TEXT")]
    session: Vec<String>,
    /// Part of a User-Name, UE-Id, Public-Identity or B-TID, or of Ub's username
    #[arg(long, value_name = "TEXT")]
    user: Vec<String>,
    /// An AVP at any depth, with any value or with this one
    #[arg(long, value_name = "NAME[=VALUE]")]
    avp: Vec<String>,
    /// Only answers with this Result-Code or Experimental-Result-Code, or this status on Ub
    #[arg(long, value_name = "CODE")]
    result: Vec<u32>,
    /// Only refusals, malformed messages, and those that --verify finds fault with
    #[arg(long)]
    errors: bool,
}

pub(super) struct Filter<'d> {
    args: FilterArgs,
    dictionary: &'d Dictionary,
    /// Ub has no number.
    applications: Vec<Option<u32>>,
    avps: Vec<(AvpKey, Option<String>)>,
}

/// An option that was not given holds for all.
fn any<T>(wanted: &[T], holds: impl Fn(&T) -> bool) -> bool {
    wanted.is_empty() || wanted.iter().any(holds)
}

impl<'d> Filter<'d> {
    pub(super) fn new(args: FilterArgs, dictionary: &'d Dictionary) -> Result<Self> {
        let unknown = |option: &str, name: &str| {
            usage(format!("--{option}: no dictionary has {name:?}; check the name, or add a --dictionary"))
        };
        let application = |name: &String| {
            let id = name.parse().ok().or_else(|| dictionary.application_named(name));
            if id.is_some() || name.eq_ignore_ascii_case("ub") { Ok(id) } else { Err(unknown("application", name)) }
        };
        let avp = |text: &String| {
            let (name, value) =
                text.split_once('=').map_or((&text[..], None), |(name, value)| (name, Some(value.to_owned())));
            Ok((dictionary.avp_named(name).ok_or_else(|| unknown("avp", name))?.key(), value))
        };
        let applications = args.application.iter().map(application).collect::<Result<_>>()?;
        let avps = args.avp.iter().map(avp).collect::<Result<_>>()?;
        Ok(Self { args, dictionary, applications, avps })
    }

    /// Whether `--application` names Ub.
    pub(super) fn asks_for_ub(&self) -> bool {
        self.applications.contains(&None)
    }

    /// Whether a message is wanted on its own account, and with it its answer.
    pub(super) fn selects(&self, captured: &Captured) -> bool {
        let (args, message) = (&self.args, &captured.message);
        let texts = |keys: &'static [AvpKey]| {
            message.avps().filter(|avp| keys.iter().any(|key| avp.is(*key))).filter_map(|avp| avp.utf8().ok())
        };
        any(&self.applications, |id| *id == Some(message.application()))
            && any(&args.command, |name| self.is_command(message, name))
            && any(&args.host, |host| {
                texts(&[base::ORIGIN_HOST, base::DESTINATION_HOST]).any(|text| text.eq_ignore_ascii_case(host))
            })
            && self.selects_hop(captured.hop)
            && any(&args.session, |part| texts(&[base::SESSION_ID]).any(|text| text.contains(part)))
            && any(&args.user, |part| texts(&SUBJECTS).any(|text| text.contains(part)))
            && any(&self.avps, |(key, value)| self.has(message.avps(), *key, value.as_deref(), 0))
    }

    pub(super) fn selects_ub(&self, http: &Http, hop: Hop) -> bool {
        let args = &self.args;
        let is_host = |value: &[u8], host: &str| {
            value.split(|octet| *octet == b':').next().is_some_and(|name| name.eq_ignore_ascii_case(host.as_bytes()))
        };
        let subject = || http.parameter(AUTHORIZATION, "username").or_else(|| http.btid());
        any(&self.applications, Option::is_none)
            && any(&args.command, |name| {
                http.request_line().is_some_and(|(method, _)| method.eq_ignore_ascii_case(name))
            })
            && any(&args.host, |host| http.values("Host").any(|value| is_host(value, host)))
            && self.selects_hop(Some(hop))
            && any(&args.user, |part| subject().is_some_and(|subject| subject.contains(part)))
            && args.session.is_empty()
            && args.avp.is_empty()
    }

    fn selects_hop(&self, hop: Option<Hop>) -> bool {
        let ends = || hop.into_iter().flat_map(|hop| [hop.source, hop.destination]);
        any(&self.args.address, |address| ends().any(|end| end.ip() == *address))
            && any(&self.args.port, |port| ends().any(|end| end.port() == *port))
    }

    /// Adds the filters on the outcome, which a request cannot pass on to its answer.
    pub(super) fn shows(&self, decoded: &Decoded<'_>) -> bool {
        let is_error = || decoded.is_faulty() || !decoded.warnings().is_empty() || decoded.content.is_refusal();
        decoded.selected
            && any(&self.args.result, |code| decoded.content.result() == Some(*code))
            && (!self.args.errors || is_error())
    }

    fn is_command(&self, message: &Message, wanted: &str) -> bool {
        if let Ok(code) = wanted.parse::<u32>() {
            return code == message.command();
        }
        [Flags::REQUEST, Flags::default()].into_iter().any(|flags| {
            let name = command_name(self.dictionary, diameter::Header { flags, ..message.header() }).to_string();
            let (stem, kind) = name.rsplit_once('-').unwrap_or_default();
            // GBA-Push-Info-Request is GPR.
            let initials: String =
                stem.split('-').take(2).chain([kind]).filter_map(|word| word.chars().next()).collect();
            [&name, stem, &initials].iter().any(|name| name.eq_ignore_ascii_case(wanted))
        })
    }

    fn has(&self, mut avps: Avps<'_>, key: AvpKey, wanted: Option<&str>, depth: usize) -> bool {
        avps.any(|avp| match (Value::of(self.dictionary, avp, depth), wanted) {
            (_, None) if avp.is(key) => true,
            (Value::Group(members), _) => self.has(members, key, wanted, depth + 1),
            (value, Some(wanted)) if avp.is(key) => match value {
                Value::Integer(number, name) => {
                    wanted.parse() == Ok(number) || name.is_some_and(|name| name.eq_ignore_ascii_case(wanted))
                }
                Value::Text(text) | Value::NafId(text, _) if text == wanted => true,
                other => other.to_string() == wanted || Hex(avp.data()).to_string().eq_ignore_ascii_case(wanted),
            },
            _ => false,
        })
    }
}
