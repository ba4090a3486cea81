// SPDX-License-Identifier: GPL-2.0

//! An array of md. All that is needed is in sysfs, whatever the version of its metadata.

use super::layer::{Kind, Layer, Node, Step, Stop};
use super::md_layout::{Content, Geometry, Layout, Zones};
use crate::locate::device::bad::{any, Known, Redundancy};
use crate::sources::sysfs::block::names_in;
use std::ops::Range;

/// What RAID 1, which has no chunks, checks at a time.
const RAID1_CHUNK: u64 = 128;

struct Array {
    name: String,
    path: String,
    metadata: String,
    sectors: u64,
    members: Vec<Member>,
    /// Or why it is not followed, as a clause about the array.
    geometry: Result<Geometry, String>,
    /// How many of its slots have no member that is in sync.
    missing: u64,
    can_check: bool,
    /// Whether its copies or its parity are known to agree with its data.
    is_in_sync: bool,
}

struct Member {
    name: String,
    /// Only a member that is in sync has one here.
    slot: Option<u64>,
    state: String,
    data: Range<u64>,
    /// md's own list of bad sectors.
    bad: Vec<Range<u64>>,
}

pub fn read(node: &Node) -> Option<Box<dyn Layer>> {
    let level = node.text("md/level")?;
    let folders = names_in(&node.dir.join("md"));
    let names = folders.iter().filter_map(|name| name.strip_prefix("dev-"));
    let members = Vec::from_iter(names.filter_map(|name| Member::read(node, name, &level)));
    let working = members
        .iter()
        .filter(|member| member.slot.is_some())
        .count();
    Some(Box::new(Array {
        name: node.name.clone(),
        path: node.path.clone(),
        metadata: node.text("md/metadata_version").unwrap_or_default(),
        sectors: node.number("size")?,
        geometry: geometry(node, &level, &members),
        missing: (node.number("md/raid_disks").unwrap_or(0)).saturating_sub(working as u64),
        members,
        can_check: node.text("md/array_state").as_deref() != Some("readonly")
            && node.text("md/sync_action").as_deref() != Some("frozen"),
        is_in_sync: node.text("md/resync_start").as_deref() == Some("none"),
    }))
}

fn geometry(node: &Node, level: &str, members: &[Member]) -> Result<Geometry, String> {
    let state = node.text("md/array_state").unwrap_or_default();
    if matches!(state.as_str(), "inactive" | "clear" | "suspended") {
        return Err("which is not active".into());
    }
    if (node.text("md/reshape_position")).is_some_and(|position| position != "none") {
        return Err("which is being reshaped; ask again when that is done".into());
    }
    let (count, layout) = (node.number("md/raid_disks"), node.number("md/layout"));
    let unknown = || {
        let layout = node.text("md/layout").unwrap_or_default();
        format!("whose layout, {level} with layout {layout}, is not followed")
    };
    let count = count.filter(|&count| count > 0).ok_or_else(unknown)?;
    let mut chunk = node.number("md/chunk_size").unwrap_or(0) / 512;
    let layout = match (level, layout) {
        ("raid0", _) => {
            let size = |slot| {
                let member = members.iter().find(|member| member.slot == Some(slot))?;
                Some(member.data.end - member.data.start)
            };
            let sizes = Option::from_iter((0..count).map(size));
            Layout::Raid0 {
                sizes: sizes.ok_or("which has lost a member")?,
                zones: match layout {
                    Some(1) => Zones::Original,
                    Some(2) => Zones::Alternate,
                    _ => Zones::Unknown,
                },
            }
        }
        ("raid1", _) => {
            chunk = chunk.max(RAID1_CHUNK);
            Layout::Raid1
        }
        // One far copy, in the second byte, is none but the near ones.
        ("raid10", Some(layout @ 0x101..=0x1ff)) => Layout::Raid10(layout & 0xff),
        ("raid5", Some(2)) if count > 1 => Layout::Parity(1),
        ("raid6", Some(2)) if count > 2 => Layout::Parity(2),
        _ => return Err(unknown()),
    };
    if chunk == 0 {
        return Err(unknown());
    }
    Ok(Geometry {
        layout,
        members: count,
        chunk,
    })
}

impl Member {
    fn read(array: &Node, name: &str, level: &str) -> Option<Self> {
        let file = |file| format!("md/dev-{name}/{file}");
        let state = array.text(&file("state"))?;
        let has = |flag| state.split(',').any(|word| word == flag);
        // md finds out only at its next I/O that a drive has gone.
        let is_present = array
            .number(&file("block/size"))
            .is_some_and(|size| size > 0);
        let is_in_sync = has("in_sync") && !has("faulty") && is_present;
        let offset = array.number(&file("offset"))?;
        // Only RAID 0 uses more of a larger member.
        let kib = match level {
            "raid0" => array.number(&file("size"))?,
            _ => array.number("md/component_size")?,
        };
        let run = |line: &str| {
            let (first, count) = line.split_once(' ')?;
            let first: u64 = first.parse().ok()?;
            Some(first..first + count.parse::<u64>().ok()?)
        };
        let bad = array.text(&file("bad_blocks")).unwrap_or_default();
        Some(Self {
            name: name.into(),
            slot: array.number(&file("slot")).filter(|_| is_in_sync),
            data: offset..offset + kib * 2,
            bad: bad.lines().filter_map(run).collect(),
            state,
        })
    }
}

impl Array {
    fn member(&self, below: &Node) -> Option<&Member> {
        self.members.iter().find(|member| member.name == below.name)
    }

    /// Whether the array can read this sector of the member in `slot`, if that is known.
    fn is_good(&self, (slot, sector): (u64, u64), known: &Known) -> Option<bool> {
        let Some(member) = self.members.iter().find(|m| m.slot == Some(slot)) else {
            return Some(false);
        };
        let sector = member.data.start + sector;
        if member.bad.iter().any(|run| run.contains(&sector)) {
            return Some(false);
        }
        known.on(&member.name).is_good(sector)
    }

    /// `partners` says of each of them whether it is good.
    fn redundancy(&self, geometry: &Geometry, partners: &[Option<bool>]) -> Redundancy {
        let count = |state| partners.iter().filter(|&&other| other == state).count() as u64;
        let (lost, doubtful) = (count(Some(false)), count(None));
        let (is_redundant, what) = match geometry.layout {
            Layout::Parity(parity) if lost >= parity => (Some(false), ""),
            Layout::Parity(parity) if lost + doubtful >= parity => (None, ""),
            Layout::Parity(_) => (Some(true), "can rebuild it from the other members"),
            _ => (
                any(partners.iter().copied()),
                "has a good copy on another member",
            ),
        };
        let is_redundant = is_redundant.filter(|&is_redundant| !is_redundant || self.is_in_sync);
        let note = match is_redundant {
            Some(true) if self.missing > 0 => &format!("is degraded, but still {what}"),
            Some(true) => what,
            Some(false) if partners.is_empty() => "keeps no copy",
            Some(false) if self.missing > 0 => "is degraded, and has no copy",
            Some(false) => "has no good copy: the other members are bad there too",
            None if self.is_in_sync => {
                "may have no good copy: a command failed on another member there"
            }
            None => "may have no good copy: it has not finished its resync",
        };
        Redundancy {
            is_redundant,
            note: format!("{} {note}", self.path),
            repair: None,
        }
    }

    /// Why a check would not rewrite this sector of a member, or would do harm.
    fn obstacle_to_repair(
        &self,
        geometry: &Geometry,
        member: &Member,
        (slot, sector): (u64, u64),
        known: &Known,
    ) -> Option<&'static str> {
        // A check of a mirror reads many sectors at once, and gives up if that fails everywhere.
        let is_whole = |(slot, sector): (u64, u64)| {
            let first = sector - sector % geometry.chunk;
            (first..first + geometry.chunk)
                .step_by(8)
                .all(|at| self.is_good((slot, at), known) == Some(true))
        };
        let has_parity = matches!(geometry.layout, Layout::Parity(_));
        if !self.can_check {
            Some("the array is read-only or frozen")
        } else if member.state.contains("failfast") {
            Some("md may expel a failfast member that fails a read")
        } else if member
            .bad
            .iter()
            .any(|run| run.contains(&(member.data.start + sector)))
        {
            Some("a check passes over what is in md's list of bad blocks")
        } else if !has_parity && !geometry.partners(slot, sector).into_iter().any(is_whole) {
            Some("each copy has a bad block close by")
        } else {
            None
        }
    }
}

/// A check of one chunk, in which md rewrites what it cannot read. Unlike a "repair", it leaves
/// alone copies that only differ. At `sync_max` it waits to be stopped. A limit that is left behind
/// would hold up the next rebuild, or make the next check skip the array's start. md refuses
/// `sync_min` while it is busy, as it is for a moment after being stopped, to look for other work.
fn repair(folder: &str, position: u64, chunk: u64) -> String {
    let first = position - position % chunk;
    let end = first + chunk;
    format!(
        "(cd {folder} && echo {first} >sync_min && \
         trap 'echo idle >sync_action; echo max >sync_max; \
         for try in 1 2 3 4 5; do echo 0 >sync_min && break; sleep 1; done 2>/dev/null; \
         grep -qx 0 sync_min || echo 0 >sync_min' EXIT && \
         trap exit HUP INT TERM && echo {end} >sync_max && echo check >sync_action && \
         while grep -q check sync_action && awk '$1+0>={end}{{exit 1}}' sync_completed; \
         do sleep 1; done)"
    )
}

impl Layer for Array {
    fn kind(&self) -> Kind {
        Kind::Raid
    }

    fn step(&self, below: &Node, sector: u64, known: &Known) -> Option<Step> {
        // The container of IMSM or DDF holds the same members as the arrays in it.
        if matches!(self.metadata.as_str(), "external:imsm" | "external:ddf") {
            return None;
        }
        let stop = |why: &str| {
            let why = format!("{} is part of {}, {why}", below.path, self.path);
            Some(Err(Stop::unknown(why)).into())
        };
        let (geometry, member) = match (&self.geometry, self.member(below)) {
            (Err(why), _) => return stop(why),
            (Ok(geometry), member) => (geometry, member?),
        };
        let Some(slot) = member.slot.filter(|&slot| slot < geometry.members) else {
            return stop(&format!(
                "but is not in sync: its state is {}",
                member.state
            ));
        };
        if !member.data.contains(&sector) {
            return None;
        }
        let sector = sector - member.data.start;
        let has_no_parity_left =
            matches!(geometry.layout, Layout::Parity(parity) if self.missing >= parity);
        let to = match geometry.content(slot, sector) {
            Content::Data(above) if above >= self.sectors => return None,
            // With no list of bad blocks, md fails the member, and so the array, if a read fails.
            Content::Data(_) if self.metadata == "0.90" && has_no_parity_left => {
                let why = "which is not searched, as one failed read could stop the array";
                Err(Stop::end(format!("it is data of {}, {why}", self.path)))
            }
            Content::Data(above) => Ok(above),
            Content::Parity => {
                let why = format!("it is parity of {}, and holds no file", self.path);
                Err(Stop::end(why).holding("parity"))
            }
            Content::Unknown => return stop("which does not say how its zones are laid out"),
        };
        let partners = geometry.partners(slot, sector);
        let states = Vec::from_iter(partners.iter().map(|&at| self.is_good(at, known)));
        let (mut position, mut dependents) = (*to.as_ref().unwrap_or(&sector), Vec::new());
        if let Layout::Parity(_) = geometry.layout {
            position = sector;
            for (&(slot, sector), state) in partners.iter().zip(&states) {
                match geometry.content(slot, sector - sector % 8) {
                    Content::Data(above) if *state == Some(false) => dependents.push(above),
                    _ => {}
                }
            }
        }
        let mut redundancy = self.redundancy(geometry, &states);
        if redundancy.is_redundant == Some(true) {
            match self.obstacle_to_repair(geometry, member, (slot, sector), known) {
                Some(why) => redundancy.note += &format!("; no repair is offered, as {why}"),
                None => {
                    let folder = format!("/sys/block/{}/md", self.name);
                    redundancy.repair = Some(repair(&folder, position, geometry.chunk));
                }
            }
        }
        if redundancy.is_redundant == Some(false) && !dependents.is_empty() {
            redundancy.note += ", nor can it rebuild what another member has lost of this stripe";
        }
        Some(Step {
            to,
            redundancy: Some(redundancy),
            dependents,
        })
    }

    fn outside(&self, below: &Node, sector: u64) -> Stop {
        let size = below.number("size").unwrap_or(0);
        let superblock = match self.metadata.as_str() {
            "0.90" => (size & !127).checked_sub(128),
            "1.0" => size.checked_sub(16).map(|sector| sector & !7),
            "1.1" => Some(0),
            "1.2" => Some(8),
            _ => None,
        };
        let (member, array) = (&below.path, &self.path);
        if superblock.is_some_and(|first| (first..first + 8).contains(&sector)) {
            let why = format!("it is the superblock that makes {member} a member of {array}");
            return Stop::unknown(why).holding("metadata");
        }
        Stop::unknown(format!(
            "it is outside the data that {array} has on {member}: in md's bitmap or other \
             metadata, or unused"
        ))
    }
}

#[cfg(test)]
mod tests {
    use std::{fs, process::Command};

    /// Runs the repair on plain files, with an md that refuses the first resets of `sync_min`.
    /// Gives whether it has been reset, and whether the user has seen an error.
    fn reset_after(refusals: u32) -> (bool, bool) {
        let md = tempfile::tempdir().unwrap();
        fs::write(md.path().join("sync_completed"), "256 / 1024\n").unwrap();
        let script = format!(
            r#"left={refusals}; sleep() {{ :; }}
            echo() {{
                if [ "$1" = 0 ] && [ $((left -= 1)) -ge 0 ]; then
                    printf '256\n'; printf 'busy\n' >&2; return 1
                fi
                printf '%s\n' "$1"
            }}
            {}"#,
            super::repair(".", 130, 128)
        );
        let mut shell = Command::new("sh");
        let output = shell.args(["-c", &script]).current_dir(&md).output();
        let read = |name| fs::read_to_string(md.path().join(name)).unwrap();
        assert_eq!([read("sync_action"), read("sync_max")], ["idle\n", "max\n"]);
        let has_complained = !output.unwrap().stderr.is_empty();
        (read("sync_min") == "0\n", has_complained)
    }

    #[test]
    fn a_repair_resets_sync_min_once_md_is_no_longer_busy() {
        assert_eq!(reset_after(0), (true, false));
        assert_eq!(reset_after(3), (true, false));
        assert_eq!(reset_after(100), (false, true));
    }
}
