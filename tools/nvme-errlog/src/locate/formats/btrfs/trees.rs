// SPDX-License-Identifier: GPL-2.0

//! The superblock of btrfs, its chunks, and the search of a tree, in whichever copy is good.

use super::chunks::Chunk;
use crate::locate::device::bad::BadSectors;
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Disk, Fault};
use crate::locate::formats::faults::Faults;
use crate::locate::formats::format::Refusal;
use crc32c::crc32c;
use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::rc::Rc;

pub const SUPERBLOCKS: [u64; 3] = [64 << 10, 64 << 20, 256 << 30];
/// All up to RAID1C34, and simple quotas. Not zones, or the trees of stripes and of remapping.
const INCOMPAT_KNOWN: u64 = 0x1_0fff;
const CSUM_CRC32C: u64 = 0;
const CHUNK_ITEM: u8 = 228;
const HEADER: u64 = 101;
/// How many bytes of blocks are kept.
const CACHE: u64 = 64 << 20;

/// The object, the type and the offset.
pub type Key = (u64, u8, u64);

fn key(bytes: &[u8]) -> Key {
    (bytes.le64(0), bytes.byte(8) as u8, bytes.le64(9))
}

/// The keys of all the items of an object that have this type.
pub fn all(object: u64, kind: u8) -> RangeInclusive<Key> {
    (object, kind, 0)..=(object, kind, u64::MAX)
}

/// A device of the file system.
pub struct Member {
    pub path: PathBuf,
    pub disk: Disk,
    /// What was known before it was read.
    pub bad: BadSectors,
}

/// A block of a tree, and what its header must say. An old block at the same address has an older
/// generation.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub struct Pointer {
    pub address: u64,
    pub level: u64,
    pub generation: Option<u64>,
}

pub struct Trees<'a> {
    pub members: &'a [Member],
    pub faults: &'a Faults,
    pub node_size: u64,
    /// The trees that hold the roots of all others, and of the logs.
    pub roots: Pointer,
    pub logs: Option<Pointer>,
    /// That of each member whose superblock can be read.
    ids: Vec<Option<u64>>,
    has_crc32c: bool,
    has_all_chunks: bool,
    chunks: BTreeMap<u64, Chunk>,
    /// The chunk and the index of the stripe that begins at a byte of a device.
    stripes: BTreeMap<(u64, u64), (u64, usize)>,
    cache: RefCell<HashMap<Pointer, Rc<Vec<u8>>>>,
}

fn has_sum(block: &[u8]) -> bool {
    u64::from(crc32c(block.after(32))) == block.le32(0)
}

fn superblock(disk: &Disk) -> Result<Vec<u8>, Fault> {
    let read = |at| {
        disk.read_checked(at, 4096, |raw| {
            raw.field(64, 8) == b"_BHRfS_M"
                && raw.le64(48) == at
                && (raw.le16(196) != CSUM_CRC32C || has_sum(raw))
        })
    };
    read(SUPERBLOCKS[0]).or_else(|fault| read(SUPERBLOCKS[1]).or(Err(fault)))
}

impl<'a> Trees<'a> {
    pub fn open(members: &'a [Member], faults: &'a Faults) -> Result<Self, Refusal> {
        let read = Vec::from_iter(members.iter().map(|member| superblock(&member.disk)));
        let fault = read.iter().find_map(|raw| raw.as_ref().err().copied());
        let newest = read
            .iter()
            .flatten()
            .max_by_key(|raw| (raw.le64(72), raw.le64(96)));
        let raw = newest.ok_or(fault.unwrap_or(Fault::Damaged))?;
        fault.inspect(|fault| faults.add("a device's superblock", *fault));
        if raw.le64(188) & !INCOMPAT_KNOWN != 0 {
            return Err(Refusal::Features(raw.le64(188) & !INCOMPAT_KNOWN));
        }
        let node_size = raw.le32(148);
        require(node_size.is_power_of_two() && (4096..=65536).contains(&node_size))?;
        let pointer = |address, level, generation| Pointer {
            address: raw.le64(address),
            level: raw.byte(level),
            generation: Some(generation),
        };
        let generation = raw.le64(72);
        let mut trees = Self {
            members,
            faults,
            node_size,
            roots: pointer(80, 198, generation),
            logs: Some(pointer(96, 200, generation.wrapping_add(1))).filter(|log| log.address != 0),
            ids: Vec::from_iter(read.iter().map(|raw| Some(raw.as_ref().ok()?.le64(201)))),
            has_crc32c: raw.le16(196) == CSUM_CRC32C,
            has_all_chunks: false,
            chunks: BTreeMap::new(),
            stripes: BTreeMap::new(),
            cache: RefCell::default(),
        };
        // The superblock has the chunks that the tree of all chunks is in.
        let mut rest = raw.field(811, raw.le32(160));
        while !rest.is_empty() {
            trees.add(Chunk::parse(key(rest).2, rest.after(17))?);
            rest = rest.after(17 + Chunk::item_size(rest.after(17)));
        }
        let mut chunks = Vec::new();
        let root = pointer(88, 199, raw.le64(164));
        let mut whole = trees.search(root, all(256, CHUNK_ITEM), &mut |key, item| {
            chunks.push(Chunk::parse(key.2, item));
        });
        for chunk in chunks {
            whole = whole.and(chunk.map(|chunk| trees.add(chunk)));
        }
        trees.has_all_chunks = faults.note("the map of chunks", whole).is_some();
        Ok(trees)
    }

    fn add(&mut self, chunk: Chunk) {
        for (index, place) in chunk.stripes.iter().enumerate() {
            self.stripes.insert(*place, (chunk.start, index));
        }
        self.chunks.insert(chunk.start, chunk);
    }

    /// The index of the member that has this ID.
    pub fn member(&self, id: u64) -> Option<usize> {
        self.ids.iter().position(|other| *other == Some(id))
    }

    pub fn has_all_chunks_of(&self, member: usize) -> bool {
        self.has_all_chunks && self.ids[member].is_some()
    }

    /// The chunk that a byte of a member is in, and its address if that is known.
    pub fn address(&self, member: usize, position: u64) -> Option<(&Chunk, Option<u64>)> {
        let id = self.ids[member]?;
        let (&(_, start), &(chunk, stripe)) =
            self.stripes.range((id, 0)..=(id, position)).next_back()?;
        let chunk = self.chunks.get(&chunk)?;
        let distance = position - start;
        (distance < chunk.stripe_size()).then(|| (chunk, chunk.address(stripe, distance)))
    }

    /// Gives `take` the items that have these keys, in order: all that it can, even if it fails.
    pub fn search(
        &self,
        root: Pointer,
        keys: RangeInclusive<Key>,
        take: &mut dyn FnMut(Key, &[u8]),
    ) -> Result<(), Fault> {
        let (mut todo, mut seen, mut whole) = (vec![root], HashSet::new(), Ok(()));
        while let Some(pointer) = todo.pop() {
            let block = require(seen.insert(pointer.address)).and_then(|()| self.read(pointer));
            let Ok(block) = block else {
                whole = whole.and(block.map(drop));
                continue;
            };
            let (body, size) = (
                block.after(HEADER),
                if pointer.level == 0 { 25 } else { 33 },
            );
            let entries =
                Vec::from_iter(body.field(0, block.le32(96) * size).chunks(size as usize));
            let end = entries.partition_point(|entry| key(entry) <= *keys.end());
            let entries = &entries[..end];
            if pointer.level == 0 {
                let first = entries.partition_point(|entry| key(entry) < *keys.start());
                for item in &entries[first..] {
                    take(key(item), body.field(item.le32(17), item.le32(21)));
                }
                continue;
            }
            // A child has the keys from its own up to that of the next.
            let first = entries.partition_point(|entry| key(entry) <= *keys.start());
            todo.extend(
                entries[first.saturating_sub(1)..]
                    .iter()
                    .rev()
                    .map(|child| Pointer {
                        address: child.le64(17),
                        level: pointer.level - 1,
                        generation: Some(child.le64(25)),
                    }),
            );
        }
        whole
    }

    fn read(&self, pointer: Pointer) -> Result<Rc<Vec<u8>>, Fault> {
        let mut cache = self.cache.borrow_mut();
        if let Some(block) = cache.get(&pointer) {
            return Ok(block.clone());
        }
        let address = pointer.address;
        let chunk = self
            .chunks
            .range(..=address)
            .next_back()
            .map(|(_, chunk)| chunk);
        let chunk = chunk.filter(|chunk| address - chunk.start < chunk.length);
        let is_sound = |block: &[u8]| {
            (block.le64(48), block.byte(100)) == (address, pointer.level)
                && pointer
                    .generation
                    .is_none_or(|generation| generation == block.le64(80))
                && (!self.has_crc32c || has_sum(block))
        };
        let mut read = Err(Fault::Damaged);
        for (id, position) in chunk.ok_or(Fault::Damaged)?.copies(address) {
            if let (Err(_), Some(member)) = (&read, self.member(id)) {
                read = self.members[member]
                    .disk
                    .read_checked(position, self.node_size, is_sound);
            }
        }
        if cache.len() as u64 * self.node_size >= CACHE {
            cache.clear();
        }
        Ok(cache.entry(pointer).or_insert(Rc::new(read?)).clone())
    }
}
