// SPDX-License-Identifier: GPL-2.0

//! The NVMe/TCP protocol data units.
//!
//! Digests are declined, and capsules are large enough for any write, so no R2T is ever needed.

use std::io::{self, Read};

use crate::command::{put, Command, Completion, MAX_TRANSFER};

const IC_REQUEST: u8 = 0;
const IC_RESPONSE: u8 = 1;
const COMMAND_CAPSULE: u8 = 4;
const RESPONSE_CAPSULE: u8 = 5;
const DATA_TO_HOST: u8 = 7;
const LAST_PDU: u8 = 4;

const COMMON_HEADER: usize = 8;
const CAPSULE_HEADER: usize = COMMON_HEADER + 64;
const REPLY_HEADER: usize = 24;

/// What a host can send.
pub enum Request<'a> {
    Initialize,
    Command(Command, &'a [u8]),
}

fn dword(bytes: &[u8], index: usize) -> u32 {
    u32::from_le_bytes(std::array::from_fn(|byte| bytes[4 * index + byte]))
}

/// Reads one PDU, with `body` as its storage.
pub fn receive<'a>(from: &mut impl Read, body: &'a mut Vec<u8>) -> io::Result<Request<'a>> {
    let invalid = |what: String| io::Error::new(io::ErrorKind::InvalidData, what);
    let mut header = [0; COMMON_HEADER];
    from.read_exact(&mut header)?;
    let length = dword(&header, 1) as usize;
    if !(COMMON_HEADER..=CAPSULE_HEADER + MAX_TRANSFER).contains(&length) {
        return Err(invalid(format!("a PDU of {length} bytes")));
    }
    body.resize(length - COMMON_HEADER, 0);
    from.read_exact(body)?;
    match header[0] {
        IC_REQUEST => Ok(Request::Initialize),
        COMMAND_CAPSULE if length >= CAPSULE_HEADER => {
            let command = Command(std::array::from_fn(|index| dword(body, index)));
            Ok(Request::Command(command, &body[64..]))
        }
        kind => Err(invalid(format!("a PDU of type {kind} and {length} bytes"))),
    }
}

fn header<const N: usize>(kind: u8, flags: u8, data: usize) -> [u8; N] {
    let mut header = [0; N];
    let data_offset = if data == 0 { 0 } else { N as u8 };
    put(&mut header, 0, &[kind, flags, N as u8, data_offset]);
    put(&mut header, 4, &((N + data) as u32).to_le_bytes());
    header
}

/// The answer to [`Request::Initialize`].
pub fn initialized() -> [u8; 128] {
    let mut pdu = header(IC_RESPONSE, 0, 0);
    put(&mut pdu, 12, &(MAX_TRANSFER as u32).to_le_bytes());
    pdu
}

/// A completion with its data in front, ready for a single write.
pub fn encode(completion: &Completion, queue: u16, head: u16) -> Vec<u8> {
    let length = completion.data.len();
    let mut bytes = Vec::with_capacity(2 * REPLY_HEADER + length);
    if length > 0 {
        let mut pdu = header::<REPLY_HEADER>(DATA_TO_HOST, LAST_PDU, length);
        put(&mut pdu, 8, &completion.id.to_le_bytes());
        put(&mut pdu, 16, &(length as u32).to_le_bytes());
        bytes.extend_from_slice(&pdu);
        bytes.extend_from_slice(&completion.data);
    }
    let mut pdu = header::<REPLY_HEADER>(RESPONSE_CAPSULE, 0, 0);
    put(&mut pdu, 8, &completion.result.to_le_bytes());
    put(&mut pdu, 16, &head.to_le_bytes());
    put(&mut pdu, 18, &queue.to_le_bytes());
    put(&mut pdu, 20, &completion.id.to_le_bytes());
    put(&mut pdu, 22, &(completion.status << 1).to_le_bytes());
    bytes.extend_from_slice(&pdu);
    bytes
}
