//! What tells one version of a file from the next, so that bytes of two versions are never combined.

use std::fs::Metadata;
use std::hash::{Hash, Hasher};
use std::time::{Duration, SystemTime};

use object_store::ObjectMeta;

/// What a disk or a store said of a file at one moment. The default knows nothing, and agrees with any other.
#[derive(Clone, Debug, Default)]
pub struct Stamp {
    e_tag: Option<String>,
    modified: Option<SystemTime>,
    inode: Option<u64>,
}

impl Stamp {
    pub fn on_disk(about: &Metadata) -> Self {
        #[cfg(unix)]
        let inode = Some(std::os::unix::fs::MetadataExt::ino(about));
        #[cfg(not(unix))]
        let inode = None;
        Self {
            e_tag: None,
            modified: about.modified().ok(),
            inode,
        }
    }

    pub fn in_store(about: &ObjectMeta) -> Self {
        // A listing has fractions of a second that a header lacks. The client gives 0 for a time that was not sent.
        let seconds = u64::try_from(about.last_modified.timestamp())
            .ok()
            .filter(|seconds| *seconds > 0);
        let modified = seconds
            .and_then(|seconds| SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds)));
        Self {
            e_tag: about.e_tag.clone(),
            modified,
            inode: None,
        }
    }

    /// Whether a change to the file would show in it.
    pub fn is_known(&self) -> bool {
        self.e_tag.is_some() || self.modified.is_some()
    }

    /// The tag to send as `If-Match`. A weak one would never match.
    pub fn strong_tag(&self) -> Option<&str> {
        self.e_tag.as_deref().filter(|tag| tag.starts_with('"'))
    }

    pub fn contradicts(&self, other: &Self) -> bool {
        fn differ<T: PartialEq>(one: Option<T>, other: Option<T>) -> bool {
            one.zip(other).is_some_and(|(one, other)| one != other)
        }
        // Mirrors of one file have the same strong tag, but may have copied it at different times.
        if self.strong_tag().is_some() && self.e_tag == other.e_tag {
            return false;
        }
        differ(self.bare_tag(), other.bare_tag())
            || differ(self.modified, other.modified)
            || differ(self.inode, other.inode)
    }

    /// Some stores put quotes around a tag in a header, but not in a listing.
    fn bare_tag(&self) -> Option<&str> {
        self.e_tag
            .as_deref()
            .map(|tag| tag.trim_start_matches("W/").trim_matches('"'))
    }
}

/// Covers what all machines of a cluster see alike, which an inode is not.
impl Hash for Stamp {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self.bare_tag() {
            Some(tag) => tag.hash(hasher),
            None => self.modified.hash(hasher),
        }
    }
}
