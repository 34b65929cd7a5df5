//! Plays one recorded request after another.

use std::time::{Duration, Instant};

use diameter::{Flags, Message, ResultCode, Time};
use dictionaries::gba::{self as avp, experimental_result_code};
use dictionaries::{base, zn, zpn};
use foldhash::HashMap;
use gba::ub::Credentials;
use lab::handset::Handset;

use super::Args;
use super::compare::{self, Side};
use super::hss::Hss;
use super::script::{Exchange, Script, Step, end_to_end, origin};
use crate::report::{Case, Party, Rung, Shown, Status, UNTRIED};
use crate::tester::{Draft, Identity, Link, Tester};
use crate::value::{command_name, result_name};
use crate::verify::{Finding, built_in, data, gpi, succeeded, time};

/// The lifetime that a request is taken to have asked for, when the capture has no times.
const ASSUMED_LIFETIME: i64 = 3600;
/// Further recorded NAFs take the place of the one that was first to connect.
const MAX_LINKS: usize = 64;
/// After so many requests in a row that could not be put to the node, the rest are not tried.
const MAX_UNANSWERED: usize = 5;
/// Between tries while the node does not yet use its new connection to the HSS.
const PAUSE: Duration = Duration::from_millis(250);

pub(super) struct Player<'a> {
    args: &'a Args,
    tester: &'a Tester,
    script: &'a Script,
    hss: Option<&'a Hss>,
    /// With the node's name, from its CEA.
    links: Vec<(Link<'a>, Option<Identity>)>,
    /// Each live request by its recorded identifiers, so that a retransmission stays one.
    sent: HashMap<(u32, Vec<u8>), Message>,
    /// The live B-TID of each recorded bootstrap, by its place in the script.
    btids: HashMap<usize, String>,
    /// Until the first MAR or this moment, a refusal for want of an HSS is tried again.
    warming_until: Option<Instant>,
    unanswered: usize,
}

impl<'a> Player<'a> {
    pub(super) fn new(args: &'a Args, tester: &'a Tester, script: &'a Script, hss: Option<&'a Hss>) -> Self {
        let warming_until = hss.map(|_| Instant::now() + tester.timeout);
        Self {
            args,
            tester,
            script,
            hss,
            links: Vec::new(),
            sent: HashMap::default(),
            btids: HashMap::default(),
            warming_until,
            unanswered: 0,
        }
    }

    pub(super) fn play(&mut self, step: &Step) -> Case {
        let (started, recorded) = (Instant::now(), &step.exchange);
        let outcome =
            recorded.answer().map(|answer| format!(", answered {}", result_name(built_in(), answer.result())));
        let mut case = Case {
            name: format!("frame {}", recorded.request.frame),
            title: format!(
                "{}{}",
                command_name(built_in(), recorded.request.message.header()),
                outcome.unwrap_or_default()
            ),
            source: origin(&recorded.request.message).map_or_else(|| "no origin".into(), |naf| naf.host),
            notes: Vec::new(),
            status: Status::Passed,
            findings: Vec::new(),
            ladder: Vec::new(),
            took: Duration::ZERO,
        };
        match self.attempt(step, &mut case) {
            Ok(None) => {}
            Ok(Some(reason)) => (case.status, case.notes) = (Status::Skipped, vec![reason.to_owned()]),
            Err(finding) => {
                self.unanswered += 1;
                case.findings.push(finding);
            }
        }
        case.ladder.extend(self.tester.take_ladder());
        if !case.findings.is_empty() {
            case.status = Status::Failed;
        }
        Case { took: started.elapsed(), ..case }
    }

    /// Returns why the case is skipped, if it is.
    fn attempt(&mut self, step: &Step, case: &mut Case) -> Result<Option<&'static str>, Finding> {
        let (exchange, asked) = (&step.exchange, &step.exchange.request.message);
        if self.unanswered >= MAX_UNANSWERED {
            return Ok(Some(UNTRIED));
        }
        if Draft::of(asked).finish() != *asked {
            return Ok(Some("the recorded request has a wrong version or length"));
        }
        let is_push = asked.application() == zpn::APPLICATION;
        let link = self.link(exchange)?;
        if !is_push && exchange.answer().is_some_and(succeeded) {
            self.bootstrap(step, case)?;
        }
        self.hss.iter().for_each(|hss| hss.expect(step.zh.filter(|_| is_push)));
        let (request, answer, mut ladder) = loop {
            case.ladder.extend(self.tester.take_ladder());
            let request = self.renew(step, self.links[link].1.as_ref());
            let answer = self.links[link].0.ask(&request);
            let ladder = self.tester.take_ladder();
            let lacks_hss = |answer: &Message| answer.result() == Some(ResultCode::UNABLE_TO_DELIVER);
            if !(answer.as_ref().is_ok_and(lacks_hss) && !exchange.answer().is_some_and(lacks_hss) && self.is_warming())
            {
                break (request, answer, ladder);
            }
            std::thread::sleep(PAUSE);
        };
        self.sent.insert(end_to_end(asked), request.clone());
        ladder.iter_mut().take(1).for_each(|rung| rung.recorded = Some(asked.clone().into()));
        let was_served = self.note_zh(step.zh.filter(|_| is_push), &mut ladder, &mut case.findings);
        case.ladder.extend(ladder);
        let Some(recorded) = exchange.answer() else { return Ok(Some("the capture has no answer to compare with")) };
        let answer = answer.map_err(|silence| Finding::new(format_args!("no answer came: {silence}")))?;
        self.unanswered = 0;

        let is_bootstrapped = step.zh.is_some_and(|zh| self.btids.contains_key(&zh));
        let unknown = ResultCode::experimental(avp::VENDOR, experimental_result_code::TRANSACTION_IDENTIFIER_INVALID);
        if !is_push && !is_bootstrapped && answer.result() == Some(unknown) && recorded.result() != Some(unknown) {
            return Ok(Some(
                "the node does not hold this bootstrap; --hss and --ub repeat a 3G one whose vector is in the capture",
            ));
        }
        let same_rand = gpi(&answer).zip(gpi(recorded)).is_some_and(|(live, recorded)| live.rand() == recorded.rand());
        let vector = step.zh.filter(|_| was_served || same_rand || !is_push).and_then(|zh| self.script.zh[zh].vector());
        let (recorded, live) = (Side { request: asked, answer: recorded }, Side { request: &request, answer: &answer });
        case.findings.extend(compare::answers(recorded, live, vector.as_ref()));
        if vector.is_none() && succeeded(&answer) {
            case.notes.push(
                "the node did not use a recorded vector (see --hss), so keys are compared by length alone".into(),
            );
        }
        if let Some(last) = case.ladder.last_mut() {
            let shown = |side: Side<'_>| Some(Shown::Diameter(side.answer.clone(), side.opened(vector.as_ref())));
            (last.recorded, last.live) = (shown(recorded), shown(live));
        }
        Ok(None)
    }

    fn is_warming(&self) -> bool {
        self.warming_until.is_some_and(|until| Instant::now() < until)
    }

    /// Puts the MARs that the node has sent behind the first rung, and checks them. Returns whether `expected` was one.
    fn note_zh(&mut self, expected: Option<usize>, ladder: &mut Vec<Rung>, findings: &mut Vec<Finding>) -> bool {
        let (recorded, mut was_served, mut rungs) =
            (expected.map(|zh| &self.script.zh[zh].request.message), false, Vec::new());
        for served in self.hss.map(Hss::served).unwrap_or_default() {
            self.warming_until = None;
            was_served |= served.zh.is_some() && served.zh == expected;
            findings.extend(recorded.into_iter().flat_map(|recorded| compare::questions(recorded, &served.request)));
            rungs.extend(served.rungs(recorded));
        }
        let at = usize::from(ladder.first().is_some_and(|rung| rung.from == Party::Naf));
        ladder.splice(at..at, rungs);
        was_served
    }

    /// The place of the connection on which this request is to go.
    fn link(&mut self, exchange: &Exchange) -> Result<usize, Finding> {
        let sender = exchange.sender.clone().or_else(|| origin(&exchange.request.message));
        let mut sender = (sender.or_else(|| Some(self.links.last()?.0.identity.clone())))
            .ok_or_else(|| Finding::at(base::ORIGIN_HOST, "the recorded request does not say whose it is"))?;
        self.args.host.iter().for_each(|host| sender.host = host.to_string());
        self.links.retain(|(link, _)| link.is_alive());
        if let Some(place) =
            self.links.iter().position(|(link, _)| link.identity.host.eq_ignore_ascii_case(&sender.host))
        {
            return Ok(place);
        }
        if self.links.len() == MAX_LINKS {
            self.links.remove(0);
        }
        let (link, answer) = self.tester.open(&sender, &[zpn::APPLICATION, zn::APPLICATION])?;
        self.links.push((link, origin(&answer)));
        Ok(self.links.len() - 1)
    }

    /// Repeats on Ub the bootstrap that a BIR names, as its UE would have with the recorded vector.
    fn bootstrap(&mut self, step: &Step, case: &mut Case) -> Result<(), Finding> {
        let Some(((zh, target), hss)) =
            step.zh.filter(|zh| !self.btids.contains_key(zh)).zip(self.tester.ub.clone()).zip(self.hss)
        else {
            return Ok(());
        };
        let Some((seen, impi)) =
            self.script.zh[zh].vector().and_then(|seen| seen.impi.clone().map(|impi| (seen, impi)))
        else {
            return Ok(());
        };
        let Some(vector) = seen.to_aka() else { return Ok(()) };
        hss.expect(Some(zh));
        let mut handset = Handset::new(target, impi, Credentials::Vector(Box::new(vector)));
        let done = loop {
            let (done, mut ladder) = (self.tester.runtime.block_on(handset.bootstrap()), Vec::new());
            // The recorded MAR may have carried an AUTS, which cannot be made again.
            self.note_zh(None, &mut ladder, &mut case.findings);
            case.ladder.extend(self.tester.take_ladder().into_iter().chain(ladder));
            if done.is_ok() || !self.is_warming() {
                break done;
            }
            std::thread::sleep(PAUSE);
        };
        let done =
            done.map_err(|error| Finding::new(format_args!("the bootstrap could not be repeated on Ub: {error:#}")))?;
        self.btids.insert(zh, done.session.btid.to_string());
        Ok(())
    }

    /// The recorded request, as its NAF would send it now to `node`.
    fn renew(&self, step: &Step, node: Option<&Identity>) -> Message {
        let (exchange, asked) = (&step.exchange, &step.exchange.request.message);
        let flags = asked.header().flags;
        if let Some(first) = self.sent.get(&end_to_end(asked)).filter(|_| flags.contains(Flags::RETRANSMITTED)) {
            return Draft::of(first)
                .renewed()
                .header(|header| (header.flags, header.end_to_end) = (flags, first.header().end_to_end))
                .finish();
        }
        let mut request = Draft::of(asked).renewed();
        if let Some(naf) = origin(asked) {
            request = request.set(base::SESSION_ID, naf.new_session());
        }
        let now = Time::now().unix();
        let then = exchange.request.time.map(|time| time.as_secs().cast_signed()).or_else(|| {
            let expiry = time(asked, avp::REQUESTED_KEY_LIFETIME)?;
            let blamed = exchange
                .answer()
                .and_then(|answer| answer.find(base::FAILED_AVP)?.members().get(avp::REQUESTED_KEY_LIFETIME));
            Some(if blamed.is_some() { expiry + ASSUMED_LIFETIME } else { expiry - ASSUMED_LIFETIME })
        });
        for key in [avp::REQUESTED_KEY_LIFETIME, base::EVENT_TIMESTAMP] {
            if let Some((instant, then)) = time(asked, key).zip(then) {
                request = request.set(key, Time::from_unix(instant.wrapping_sub(then).wrapping_add(now)));
            }
        }
        if let Some(btid) = step.zh.and_then(|zh| self.btids.get(&zh)) {
            request = request.set(avp::TRANSACTION_IDENTIFIER, btid);
        }
        if let Some(realm) = &self.args.dest_realm {
            request = request.set(base::DESTINATION_REALM, &**realm);
        }
        // A request that named the node which took it names the live one.
        let receiver = exchange.receiver.clone().or_else(|| origin(exchange.answer()?));
        let named = data(asked, base::DESTINATION_HOST)
            .zip(receiver)
            .is_some_and(|(name, receiver)| name.eq_ignore_ascii_case(receiver.host.as_bytes()));
        match node.filter(|_| named) {
            Some(node) => request.set(base::DESTINATION_HOST, &node.host),
            None => request,
        }
        .finish()
    }
}
