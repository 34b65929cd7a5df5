//! Which messages `decode` shows.

use std::net::IpAddr;

use diameter::{Avps, Dictionary, Flags, Message};
use dictionaries::{AvpKey, base};
use text::error::{Result, usage};

use super::Decoded;
use super::source::Captured;
use super::tree::SUBJECTS;
use crate::value::{Hex, Value, command_name};

#[derive(clap::Args)]
#[command(next_help_heading = "Filters (all must hold; of a repeated one, any; an answer follows its request)")]
pub(super) struct FilterArgs {
    /// An application: zh, zn, zpn, base, or a number
    #[arg(long, value_name = "NAME")]
    application: Vec<String>,
    /// A command: a number, a name such as GBA-Push-Info, or initials such as MAR
    #[arg(long, value_name = "NAME")]
    command: Vec<String>,
    /// An Origin-Host or Destination-Host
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
    /// Part of a User-Name, UE-Id, Public-Identity or B-TID
    #[arg(long, value_name = "TEXT")]
    user: Vec<String>,
    /// An AVP at any depth, with any value or with this one
    #[arg(long, value_name = "NAME[=VALUE]")]
    avp: Vec<String>,
    /// Only answers with this Result-Code or Experimental-Result-Code
    #[arg(long, value_name = "CODE")]
    result: Vec<u32>,
    /// Only refusals, malformed messages, and those that fail --verify
    #[arg(long)]
    errors: bool,
}

pub(super) struct Filter<'d> {
    args: FilterArgs,
    dictionary: &'d Dictionary,
    applications: Vec<u32>,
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
            name.parse().ok().or_else(|| dictionary.application_named(name)).ok_or_else(|| unknown("application", name))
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

    /// Whether a message is wanted on its own account, and with it its answer.
    pub(super) fn selects(&self, captured: &Captured) -> bool {
        let (args, message) = (&self.args, &captured.message);
        let ends = || captured.hop.into_iter().flat_map(|hop| [hop.source, hop.destination]);
        let texts = |keys: &'static [AvpKey]| {
            message.avps().filter(|avp| keys.iter().any(|key| avp.is(*key))).filter_map(|avp| avp.utf8().ok())
        };
        any(&self.applications, |id| *id == message.application())
            && any(&args.command, |name| self.is_command(message, name))
            && any(&args.host, |host| {
                texts(&[base::ORIGIN_HOST, base::DESTINATION_HOST]).any(|text| text.eq_ignore_ascii_case(host))
            })
            && any(&args.address, |address| ends().any(|end| end.ip() == *address))
            && any(&args.port, |port| ends().any(|end| end.port() == *port))
            && any(&args.session, |part| texts(&[base::SESSION_ID]).any(|text| text.contains(part)))
            && any(&args.user, |part| texts(&SUBJECTS).any(|text| text.contains(part)))
            && any(&self.avps, |(key, value)| self.has(message.avps(), *key, value.as_deref(), 0))
    }

    /// The filters on the outcome, which a request cannot pass on to its answer.
    pub(super) fn shows(&self, decoded: &Decoded<'_>) -> bool {
        let message = &decoded.captured.message;
        let is_error = || {
            decoded.malformed.is_some()
                || decoded.verdict.as_ref().is_some_and(|verdict| !verdict.findings.is_empty())
                || message.result().is_some_and(|result| result.code() >= 3000)
        };
        any(&self.args.result, |code| message.result().is_some_and(|result| result.code() == *code))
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
