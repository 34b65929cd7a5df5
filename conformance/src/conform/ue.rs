//! The steps of a bootstrap, for the cases of Ub to take one at a time.

use gba::ub::{Credentials, DigestHeader};
use gba::{AkaFailure, AkaResponse, Milenage, Secret, Usim};
use lab::handset::Handset;

use super::run::{Outcome, Run, Stop, given};
use crate::tester::{Answered, Authorization, UbLink};
use crate::ub::{AKA, AUTH_INT, CHALLENGE, Http, Nonce, password};
use crate::verify::Finding;
use crate::verify::ub::form;

pub(super) struct Ue<'a> {
    pub(super) link: UbLink<'a>,
    /// The Authorization of a first request.
    pub(super) hello: Authorization,
    /// The BSF's address, as the UE has it.
    pub(super) realm: String,
}

/// A challenge, and all of the response to it but the digest.
pub(super) struct Challenged {
    pub(super) response: Http,
    pub(super) nonce: Nonce,
    pub(super) reply: Authorization,
}

/// A challenge that the card has accepted.
pub(super) struct Accepted {
    pub(super) challenged: Challenged,
    pub(super) card: AkaResponse,
}

impl Accepted {
    pub(super) fn new(challenged: Challenged, usim: &mut Usim) -> Outcome<Self> {
        let card = authenticate(usim, &challenged.nonce)
            .map_err(|failure| Finding::on_ub("AUTN", format_args!("{failure}; are --k and --opc right?")))?;
        Ok(Self { challenged, card })
    }

    pub(super) fn password(&self) -> Vec<u8> {
        password(self.card.res.expose(), self.card.mask.is_some())
    }

    /// The right response to what `change` makes of the parameters.
    pub(super) fn reply(&self, change: impl FnOnce(Authorization) -> Authorization) -> Outcome<Authorization> {
        given(change(self.challenged.reply.clone()).signed(&self.password()).map_err(Stop::from))
    }
}

/// The card runs GBA_U if the challenge is for that.
pub(super) fn authenticate(usim: &mut Usim, Nonce { rand, autn }: &Nonce) -> Result<AkaResponse, AkaFailure> {
    match usim.authenticate(rand, autn) {
        Err(AkaFailure::Mac) => usim.authenticate_gba_u(rand, autn),
        other => other,
    }
}

impl<'a> Ue<'a> {
    pub(super) fn new(run: &mut Run<'a>) -> Outcome<Self> {
        let link = run.ub()?;
        // A first request does not depend on the card's keys.
        let any_card = Usim::new(Milenage::new(&Secret::new([0; 16]), Secret::new([0; 16])));
        let usual = Handset::new(link.target.clone(), run.impi.clone(), Credentials::Card(any_card.into())).ue.hello();
        let usual = DigestHeader::parse(&usual).map_err(|error| Stop::Blocked(Finding::new(error)))?;
        let hello = ["username", "realm", "nonce", "uri", "response"]
            .into_iter()
            .fold(Authorization::default(), |hello, name| hello.set(name, usual.get(name).unwrap_or_default()));
        Ok(Self { link, hello, realm: usual.get("realm").unwrap_or_default().into() })
    }

    /// Changes a parameter of this request and of all that follow.
    pub(super) fn with(self, name: &'static str, value: impl std::fmt::Display) -> Self {
        Self { hello: self.hello.set(name, value), ..self }
    }

    pub(super) fn greet(&mut self) -> Outcome<Http> {
        Ok(self.link.ask(&self.hello)?.response)
    }

    pub(super) fn challenge(&mut self) -> Outcome<Challenged> {
        let response = self.greet()?;
        self.read(response)
    }

    /// The response must be a challenge.
    pub(super) fn read(&self, response: Http) -> Outcome<Challenged> {
        has_status(&response, 401)?;
        let nonce = form::challenge(&response)?;
        let copied = ["realm", "nonce", "opaque"]
            .into_iter()
            .filter_map(|name| Some((name, response.parameter(CHALLENGE, name)?)));
        let reply = (copied.fold(self.hello.clone(), |reply, (name, value)| reply.set(name, value)))
            .set("qop", AUTH_INT)
            .set("nc", "00000001")
            .set("cnonce", hex::encode(lab::random::<16>()))
            .set("algorithm", AKA);
        Ok(Challenged { response, nonce, reply })
    }

    /// Gives the right response, which must get 200.
    pub(super) fn finish(&mut self, accepted: &Accepted) -> Outcome<Answered> {
        let answered = self.link.ask(&accepted.reply(|reply| reply)?)?;
        has_status(&answered.response, 200).map(|()| answered)
    }

    /// The request must be refused, or challenged anew, and get no B-TID.
    pub(super) fn fails_with(&mut self, request: &Authorization) -> Outcome<Http> {
        let response = self.link.ask(request)?.response;
        form::require(response.status() >= Some(400), "Status", "the request was not refused")?;
        form::require(response.btid().is_none(), "btid", "a refusal must not carry it").map_err(Stop::Blocked)?;
        Ok(response)
    }
}

/// A UE that has been challenged, for a case whose rule comes later.
pub(super) fn challenged<'a>(run: &mut Run<'a>) -> Outcome<(Ue<'a>, Challenged)> {
    let mut ue = Ue::new(run)?;
    given(ue.challenge()).map(|challenged| (ue, challenged))
}

/// The same, whose card has accepted the challenge.
pub(super) fn accepted<'a>(run: &mut Run<'a>) -> Outcome<(Ue<'a>, Accepted)> {
    let mut usim = run.usim_on_ub()?;
    let (ue, challenged) = challenged(run)?;
    Ok((ue, given(Accepted::new(challenged, &mut usim))?))
}

/// The same, with the exchange that ended its bootstrap.
pub(super) fn confirmed(run: &mut Run<'_>) -> Outcome<(Accepted, Answered)> {
    let (mut ue, accepted) = accepted(run)?;
    given(ue.finish(&accepted)).map(|answered| (accepted, answered))
}

pub(super) fn has_status(response: &Http, status: u16) -> Outcome {
    let why = response.grounds().map(|grounds| format!(" ({grounds})")).unwrap_or_default();
    let words = format_args!("it is {}{why}, not {status}", response.first_line());
    Ok(form::require(response.status() == Some(status), "Status", words)?)
}
