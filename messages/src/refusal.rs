//! A peer's refusal in words, for a terminal or a log. Each text is one line of bounded length.

use diameter::Message;

use crate::applications::built_in;

/// The answer's Error-Message and Failed-AVP, if it has either.
pub fn grounds(answer: &Message) -> Option<String> {
    built_in().complaint(answer)
}

/// The result and its grounds, as in `5012 UNABLE_TO_COMPLY (Error-Message "no licence")`.
pub fn describe(answer: &Message) -> String {
    let result = answer.result().map_or("no result".into(), |result| match built_in().result_name(result) {
        Some(name) => format!("{result} {name}"),
        None => result.to_string(),
    });
    grounds(answer).map(|grounds| format!("{result} ({grounds})")).unwrap_or(result)
}

/// The [`grounds`], less the words that could name a subscriber. `identity` is the one that was asked about.
#[cold]
pub fn grounds_for_log(answer: &Message, identity: &str) -> Option<String> {
    let user = identity.split('@').next().and_then(|user| user.rsplit(':').next()).unwrap_or(identity).to_lowercase();
    let is_number = |run: &[u8]| run.iter().all(u8::is_ascii_digit);
    let may_name = |word: &str| {
        word.contains('@')
            || word.as_bytes().windows(6).any(is_number)
            || !user.is_empty() && word.to_lowercase().contains(&user)
    };
    let grounds = grounds(answer)?;
    Some(grounds.split(' ').map(|word| if may_name(word) { "[withheld]" } else { word }).collect::<Vec<_>>().join(" "))
}

#[cfg(test)]
mod tests {
    use diameter::{Header, MessageBuilder, ResultCode};
    use dictionaries::{base, gba};

    use super::*;

    #[test]
    fn a_refusal_is_one_line_and_the_logs_names_nobody() {
        let result = ResultCode::MISSING_AVP;
        let mut answer = MessageBuilder::new(Header::request(0, 0).answer(result));
        answer.put(base::RESULT_CODE, result.code());
        assert_eq!(describe(&answer.clone().finish()), "5005 MISSING_AVP");

        answer.put(base::ERROR_MESSAGE, "Alice or 001010000000001 is\nINFO barred");
        answer.group(base::FAILED_AVP, |failed| _ = failed.put(gba::UE_ID, "alice@home.example"));
        let answer = answer.finish();
        assert_eq!(
            describe(&answer),
            r#"5005 MISSING_AVP (Error-Message "Alice or 001010000000001 is\nINFO barred", Failed-AVP UE-Id (411))"#
        );
        assert_eq!(
            grounds_for_log(&answer, "sip:alice@home.example").unwrap(),
            r#"Error-Message [withheld] or [withheld] is\nINFO barred", Failed-AVP UE-Id (411)"#
        );
        assert!(grounds_for_log(&answer, "").unwrap().contains("barred"));
    }
}
