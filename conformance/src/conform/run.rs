//! What the cases have to work with: a connection, sound requests to spoil, and ways to judge answers.

use diameter::{Message, ResultCode, Time};
use dictionaries::gba::{self as avp, private_identity_request, ue_id_type, uicc_me};
use dictionaries::{base, zn, zpn};
use gba::{Impi, Milenage, Usim};
use messages::refusal::describe;
use text::error::usage;

use super::cases::Rule;
use super::{Args, Subject};
use crate::report::UNTRIED;
use crate::tester::{Draft, Identity, Link, Silence, Tester, UbLink};
use crate::value::result_name;
use crate::verify::{Finding, built_in, grant, succeeded};

/// After so many cases in a row whose last request met silence, the rest are not tried.
const MAX_SILENCES: u32 = 5;

/// Why a case did not pass.
pub(super) enum Stop {
    /// The node broke the case's rule.
    Broken(Finding),
    /// The node failed at something that the case needs, so its rule could not be tried.
    Blocked(Finding),
    Skip(&'static str),
}

impl From<Finding> for Stop {
    fn from(finding: Finding) -> Self {
        Self::Broken(finding)
    }
}

impl From<Silence> for Stop {
    fn from(silence: Silence) -> Self {
        Self::Broken(Finding::new(format_args!("no answer came: {silence}")))
    }
}

pub(super) type Outcome<T = ()> = Result<T, Stop>;

/// A request that was sent, and its answer.
pub(super) struct Asked {
    pub(super) request: Message,
    pub(super) answer: Message,
}

pub(super) struct Run<'a> {
    pub(super) tester: &'a Tester,
    pub(super) subject: &'a Subject,
    pub(super) identity: Identity,
    pub(super) impi: Impi,
    milenage: Option<Milenage>,
    realm: &'a str,
    host: Option<&'a str>,
    /// With its CEA.
    link: Option<(Link<'a>, Message)>,
    has_connected: bool,
    has_reached_ub: bool,
    silences: u32,
}

impl<'a> Run<'a> {
    pub(super) fn new(args: &'a Args, tester: &'a Tester) -> anyhow::Result<Self> {
        let (client, subject) = (&args.client, &args.subject);
        if lab::zpn::Order::new(&subject.ue, &subject.naf).is_public() {
            return Err(usage("--ue must be an IMPI or IMSI; give a public identity with --public-id"));
        }
        gba::NafId::new(&subject.naf, subject.ua).map_err(|invalid| usage(format!("--naf {}", invalid.problem)))?;
        Ok(Self {
            tester,
            subject,
            identity: Identity { host: client.origin.host.to_string(), realm: client.origin.realm()?.to_owned() },
            impi: Impi::from_private_id(&subject.ue, subject.mnc_digits)
                .map_err(|invalid| usage(format!("--ue {}", invalid.problem)))?,
            milenage: args.card.milenage()?,
            realm: client.dest_realm()?,
            host: client.dest_host.as_deref(),
            link: None,
            has_connected: false,
            has_reached_ub: false,
            silences: 0,
        })
    }

    pub(super) fn attempt(&mut self, rule: &Rule) -> Outcome {
        if self.silences >= MAX_SILENCES {
            return Err(Stop::Skip(UNTRIED));
        }
        let started = std::time::Instant::now();
        let outcome = (rule.check)(self);
        let was_silent = outcome.is_err() && started.elapsed() >= self.tester.timeout;
        self.silences = if was_silent || self.silences >= MAX_SILENCES { self.silences + 1 } else { 0 };
        outcome
    }

    fn open(&mut self) -> Outcome<&mut (Link<'a>, Message)> {
        let open = match self.link.take().filter(|(link, _)| link.is_alive()) {
            Some(open) => open,
            None => self.tester.open(&self.identity, &[zpn::APPLICATION, zn::APPLICATION]).map_err(|finding| {
                if !self.has_connected {
                    self.silences = MAX_SILENCES;
                }
                Stop::Blocked(finding)
            })?,
        };
        self.has_connected = true;
        Ok(self.link.insert(open))
    }

    /// The connection that cases share. It is opened again if a case has lost it.
    pub(super) fn link(&mut self) -> Outcome<&mut Link<'a>> {
        Ok(&mut self.open()?.0)
    }

    pub(super) fn cea(&mut self) -> Outcome<Message> {
        Ok(self.open()?.1.clone())
    }

    /// Closes the shared connection, for a case that needs a new one: a peer has only one.
    pub(super) fn hang_up(&mut self) {
        self.link = None;
    }

    pub(super) fn card(&self) -> Outcome<Milenage> {
        self.milenage.clone().ok_or(Stop::Skip("needs the card's keys: --k and --opc"))
    }

    /// A new connection on Ub.
    pub(super) fn ub(&mut self) -> Outcome<UbLink<'a>> {
        let tester = self.tester;
        let link = UbLink::connect(tester, tester.ub.as_ref().ok_or(Stop::Skip("needs the node's Ub: --ub"))?);
        self.has_reached_ub |= link.is_ok();
        if !self.has_reached_ub {
            self.silences = MAX_SILENCES;
        }
        link.map_err(Stop::Blocked)
    }

    /// A card that takes any sequence number.
    pub(super) fn usim_on_ub(&self) -> Outcome<Usim> {
        self.tester.ub.as_ref().ok_or(Stop::Skip("needs a bootstrap: --ub, --k and --opc"))?;
        self.card().map(Usim::new)
    }

    pub(super) fn naf_id(&self) -> (&'a str, [u8; 5]) {
        (&self.subject.naf, self.subject.ua)
    }

    fn request(&self, application: u32, command: u32) -> Draft {
        self.identity
            .request(application, command, self.realm)
            .build(|request| request.put_some(base::DESTINATION_HOST, self.host))
    }

    /// A GPR that the node must grant.
    pub(super) fn gpr(&self) -> Draft {
        (self.request(zpn::APPLICATION, zpn::GBA_PUSH_INFO))
            .with(avp::UE_ID, &self.subject.ue)
            .with(avp::UE_ID_TYPE, ue_id_type::PRIVATE)
            .with(avp::UICC_APP_LABEL, "")
            .with(avp::NAF_SA_IDENTIFIER, format!("conform-{:08x}", fastrand::u32(..)))
            .with(avp::NAF_ID, self.naf_id())
            .with(avp::UICC_ME, uicc_me::GBA_ME)
            .with(avp::REQUESTED_KEY_LIFETIME, in_seconds(self.subject.lifetime.as_secs().cast_signed()))
            .with(avp::PRIVATE_IDENTITY_REQUEST, private_identity_request::NOT_REQUESTED)
    }

    pub(super) fn bir(&self, btid: &str) -> Draft {
        self.request(zn::APPLICATION, zn::BOOTSTRAPPING_INFO)
            .with(avp::TRANSACTION_IDENTIFIER, btid)
            .with(avp::NAF_ID, self.naf_id())
    }

    pub(super) fn ask(&mut self, request: Draft) -> Outcome<Asked> {
        let request = request.finish();
        Ok(Asked { answer: self.link()?.ask(&request)?, request })
    }

    /// Sends the sound GPR with a change.
    pub(super) fn push(&mut self, change: impl FnOnce(Draft) -> Draft) -> Outcome<Asked> {
        self.ask(change(self.gpr()))
    }

    /// As [`Self::push`], where success is not the case's rule, but what it starts from.
    pub(super) fn pushed(&mut self, change: impl FnOnce(Draft) -> Draft) -> Outcome<Asked> {
        given(self.push(change)?.granted())
    }
}

/// For a step that the case needs, and that is not its rule.
pub(super) fn given<T>(outcome: Outcome<T>) -> Outcome<T> {
    outcome.map_err(|stop| if let Stop::Broken(finding) = stop { Stop::Blocked(finding) } else { stop })
}

pub(super) fn in_seconds(seconds: i64) -> Time {
    Time::from_unix(Time::now().unix() + seconds)
}

pub(super) const fn tgpp(code: u32) -> ResultCode {
    ResultCode::experimental(avp::VENDOR, code)
}

/// Fails unless the answer has one of these results.
pub(super) fn has_result(answer: &Message, results: &[ResultCode]) -> Outcome {
    if answer.result().is_some_and(|result| results.contains(&result)) {
        return Ok(());
    }
    let wanted: Vec<_> = results.iter().map(|result| result_name(built_in(), Some(*result)).to_string()).collect();
    let key =
        if answer.find(base::EXPERIMENTAL_RESULT).is_some() { base::EXPERIMENTAL_RESULT } else { base::RESULT_CODE };
    Err(Finding::at(key, format_args!("it is {}, not {}", describe(answer), wanted.join(" or "))).into())
}

pub(super) fn fits_grammar(answer: &Message) -> Outcome {
    Ok(built_in().validate(answer).map_err(|fault| Finding::of_fault(built_in(), &fault))?)
}

impl Asked {
    pub(super) fn granted(self) -> Outcome<Self> {
        has_result(&self.answer, &[ResultCode::SUCCESS]).map(|()| self)
    }

    /// The answer must be a refusal, whichever, that gives nothing away.
    pub(super) fn refused(self) -> Outcome<Self> {
        grant::require(
            self.answer.result().is_some() && !succeeded(&self.answer),
            base::RESULT_CODE,
            "the request was not refused",
        )?;
        // Once a key has left, it is no matter of a SHOULD or of a reading.
        grant::no_secrets(&self.answer).map_err(Stop::Blocked)?;
        Ok(self)
    }

    pub(super) fn refused_with(self, results: &[ResultCode]) -> Outcome<Self> {
        has_result(&self.answer, results)?;
        self.refused()
    }

    pub(super) fn obeys(&self, rule: grant::Rule) -> Outcome {
        Ok(rule(&self.request, &self.answer)?)
    }
}
