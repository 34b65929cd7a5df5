//! A row's keys. Every column that bears on them is obeyed, or else the row is refused.

use gba::{Milenage, Secret};

use super::cells;
use super::columns::{Column, Guard};
use super::mistake::Mistake;
use super::table::{Row, has_key, is_nothing};

pub(super) fn milenage(row: &Row<'_>) -> Result<Milenage, Mistake> {
    row.parse(Column::Algorithm, cells::milenage).map_err(Mistake::skipping_row)?;
    row.guards().try_for_each(|(guard, position, cell)| check(row, guard, position, cell))?;
    // A cell may show what its heading does not.
    let is_telling = |cell: &str| {
        let word = cell.to_ascii_lowercase();
        ["op", "opc", "xor", "tuak", "enckey", "encrypted"].contains(&word.as_str()) || word.starts_with("comp128")
    };
    let mut telling = row.strangers().filter(|(_, cell)| is_telling(cell));
    telling.try_for_each(|(position, cell)| check(row, Guard::Unknown, position, cell))?;
    let k = key(row, Column::K)?.ok_or_else(|| row.mistake(Column::K, "it is empty; give 32 hexadecimal digits"))?;
    let (op, opc) = operator_keys(row)?;
    match (opc, op.map(|op| Milenage::from_op(&k, &op))) {
        (Some(opc), Some(derived)) if *derived.opc() != opc => {
            Err(row.mistake(Column::Opc, "it does not follow from the row's k and op; keep only the one that is right"))
        }
        (Some(opc), _) => Ok(Milenage::new(&k, opc)),
        (None, Some(derived)) => Ok(derived),
        (None, None) => {
            let column = [Column::Opc, Column::Op].into_iter().find(|column| row.header.has(*column));
            Err(row.mistake(column.unwrap_or(Column::OpValue), "it is empty; give OPc or OP in 32 hexadecimal digits"))
        }
    }
}

fn key(row: &Row<'_>, column: Column) -> Result<Option<Secret<16>>, Mistake> {
    row.parse(column, |cell| cells::key(cell, row.header.origin))
}

/// OP and OPc. Where the file has one column for them, its heading gives way to the row's type.
fn operator_keys(row: &Row<'_>) -> Result<(Option<Secret<16>>, Option<Secret<16>>), Mistake> {
    let (op, opc, either) = (key(row, Column::Op)?, key(row, Column::Opc)?, key(row, Column::OpValue)?);
    let has_both = row.header.has(Column::Op) && row.header.has(Column::Opc);
    let at_type = |problem| Err(row.mistake(Column::OpType, problem));
    match (row.parse(Column::OpType, cells::op_type)?, either) {
        (_, Some(_)) if op.is_some() || opc.is_some() => {
            Err(row.mistake(Column::OpValue, "the row has op or opc too; keep only the one that is right"))
        }
        (None, Some(_)) => at_type("it is empty; write OP or OPc"),
        (None, None) => Ok((op, opc)),
        (Some(Column::Op), None) if has_both && op.is_none() => at_type("it says OP, but column op is empty"),
        (Some(Column::Opc), None) if has_both && opc.is_none() => at_type("it says OPc, but column opc is empty"),
        (Some(_), None) if has_both => Ok((op, opc)),
        (Some(Column::Op), either) => Ok((either.or(op).or(opc), None)),
        (Some(_), either) => Ok((None, either.or(op).or(opc))),
    }
}

fn check(row: &Row<'_>, guard: Guard, position: usize, cell: &str) -> Result<(), Mistake> {
    let digits = cell.trim_start_matches("0x");
    let is = |usual: u8| [10, 16].into_iter().any(|radix| u8::from_str_radix(digits, radix) == Ok(usual));
    let is_nothing = is_nothing(cell);
    let problem = match guard {
        Guard::Tuak if is_nothing || row.get(Column::Algorithm).is_some() => return Ok(()),
        Guard::Tuak => {
            return Err(row
                .mistake_at(Some(position), "the card uses TUAK, and this HSS has only Milenage")
                .skipping_row());
        }
        Guard::Encryption | Guard::Protection if is_nothing => return Ok(()),
        Guard::Protection if has_key(cell) => return Ok(()),
        Guard::Encryption | Guard::Protection => {
            "it says that the keys are encrypted; give them in the clear, and remove this column"
        }
        Guard::Constant(usual) if is(usual) => return Ok(()),
        Guard::Constant(_) => "this HSS has only the usual constants of Milenage (TS 35.206 §4.1)",
        Guard::ResLength if ["8", "64"].contains(&cell) => return Ok(()),
        Guard::ResLength => "this HSS gives only a RES of 8 octets",
        Guard::Unknown => "this column may bear on the keys, and is not known; rename it if it does, or else remove it",
    };
    Err(row.mistake_at(Some(position), problem))
}
