//! Inflates a column's pages. The library would trust the sizes that a file states, and those can lie.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use super::delta;
use crate::fault::Error;
use crate::memory::Reservation;
use crate::tables::source::{Buffer, TableSource, too_large};

/// The bytes that all of a file's pages may still inflate to.
#[derive(Clone)]
pub struct Allowance {
    left: Arc<AtomicU64>,
    source: TableSource,
}

impl Allowance {
    /// Allows as many bytes as the source's size limit.
    pub fn new(source: &TableSource) -> Self {
        Self { left: Arc::new(source.max_bytes.into()), source: source.clone() }
    }

    fn take(&self, bytes: usize) -> Result<()> {
        let left = self.left.load(Relaxed).checked_sub(bytes as u64);
        self.left.store(left.ok_or_else(|| ours(too_large(self.source.max_bytes)))?, Relaxed);
        self.source.watch.check().map_err(|stopped| ours(stopped.into()))
    }

    fn append(&self, bytes: &[u8], page: &mut Buffer) -> Result<()> {
        self.take(bytes.len())?;
        page.extend(bytes).map_err(ours)
    }

    /// So many zeros at a page's end, for a decoder to write over.
    fn room<'a>(&self, bytes: usize, page: &'a mut Buffer) -> Result<&'a mut [u8]> {
        self.take(bytes)?;
        page.extend_with_zeros(bytes).map_err(ours)
    }
}

fn refused(cause: impl ToString) -> ParquetError {
    ParquetError::General(cause.to_string())
}

fn ours(error: Error) -> ParquetError {
    ParquetError::External(Box::new(error))
}

/// Reads a column chunk's pages, and inflates them within an [`Allowance`].
pub struct Pages {
    stored: SerializedPageReader<Bytes>,
    column: ColumnDescPtr,
    compression: Compression,
    allowance: Allowance,
    /// For the dictionary, once the library has decoded it.
    memory: Reservation,
}

impl Pages {
    /// Opens a column chunk, and fails if it lies outside the file.
    pub fn new(
        file: &Arc<Bytes>,
        chunk: &ColumnChunkMetaData,
        rows: usize,
        allowance: &Allowance,
    ) -> Result<Self> {
        let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
        let is_within = start >= 0 && (0..=file.len() as i64 - start).contains(&chunk.compressed_size());
        if !is_within {
            return Err(refused("a column lies outside the file"));
        }
        let as_stored = chunk.clone().into_builder().set_compression(Compression::UNCOMPRESSED).build()?;
        Ok(Self {
            stored: SerializedPageReader::new(file.clone(), &as_stored, rows, None)?,
            column: chunk.column_descr_ptr(),
            compression: chunk.compression(),
            allowance: allowance.clone(),
            memory: allowance.source.memory.reserve(),
        })
    }

    /// A page whose first `plain` bytes are stored as they are.
    fn inflate(&self, stored: &[u8], plain: usize) -> Result<Bytes> {
        let (plain, stored) = stored.split_at_checked(plain).ok_or_else(|| refused("a page is cut short"))?;
        let allowance = &self.allowance;
        let mut page = self.allowance.source.buffer();
        allowance.append(plain, &mut page)?;
        let mut drain = |stream: &mut dyn Read| {
            let mut chunk = [0; 1 << 14];
            while let count @ 1.. = stream.read(&mut chunk)? {
                allowance.append(&chunk[..count], &mut page)?;
            }
            Ok::<_, ParquetError>(())
        };
        match self.compression {
            _ if stored.is_empty() => {}
            Compression::UNCOMPRESSED => allowance.append(stored, &mut page)?,
            Compression::GZIP(_) => drain(&mut flate2::read::MultiGzDecoder::new(stored))?,
            Compression::BROTLI(_) => drain(&mut brotli_decompressor::Decompressor::new(stored, 4096))?,
            Compression::ZSTD(_) => {
                drain(&mut ruzstd::decoding::StreamingDecoder::new(stored).map_err(refused)?)?
            }
            Compression::SNAPPY => {
                let room = allowance.room(snap::raw::decompress_len(stored).map_err(refused)?, &mut page)?;
                snap::raw::Decoder::new().decompress(stored, room).map_err(refused)?;
            }
            Compression::LZ4 | Compression::LZ4_RAW => {
                // Hadoop's framing puts two sizes before the block; some writers leave it out.
                let unframed = stored.get(8..).filter(|block| {
                    self.compression == Compression::LZ4 && stored[4..8] == (block.len() as u32).to_be_bytes()
                });
                let block = unframed.unwrap_or(stored);
                let length = lz4_length(block).ok_or_else(|| refused("a page is cut short"))?;
                lz4_flex::block::decompress_into(block, allowance.room(length, &mut page)?)
                    .map_err(refused)?;
            }
            Compression::LZO => {
                return Err(refused("LZO is not supported; use snappy, zstd, gzip, lz4 or brotli"));
            }
        }
        Ok(Bytes::from_owner(page.finish()))
    }

    /// Rewrites a page's values, which follow `levels` bytes, if they are text in a delta encoding.
    fn make_plain(&self, page: &mut Bytes, encoding: &mut Encoding, levels: usize, count: u32) -> Result<()> {
        let has_prefixes = match encoding {
            Encoding::DELTA_BYTE_ARRAY => true,
            Encoding::DELTA_LENGTH_BYTE_ARRAY => false,
            _ => return Ok(()),
        };
        let (levels, values) = page.split_at_checked(levels).ok_or_else(|| refused("a page is cut short"))?;
        // Each value takes four bytes for its length, which also bounds the time to count them.
        self.allowance.take(size_of::<u32>() * count as usize)?;
        let mut plain = self.allowance.source.buffer();
        let mut failure = None;
        plain.extend(levels).map_err(ours)?;
        let states_length = self.column.physical_type() == Type::BYTE_ARRAY;
        let decoded = delta::decode(values, count as usize, has_prefixes, &mut |value| {
            let length = (value.len() as u32).to_le_bytes();
            let written =
                plain.extend(if states_length { &length } else { &[] }).and_then(|()| plain.extend(value));
            written.map_err(|error| failure = Some(ours(error))).ok()
        });
        decoded.ok_or_else(|| failure.unwrap_or_else(|| refused("text in a delta encoding is cut short")))?;
        self.allowance.take(plain.len().saturating_sub(page.len() + size_of::<u32>() * count as usize))?;
        *page = Bytes::from_owner(plain.finish());
        *encoding = Encoding::PLAIN;
        Ok(())
    }

    /// In a page of the first version, the levels say how long they are.
    fn length_of_levels(&self, page: &[u8]) -> usize {
        let stated = page.first_chunk().map_or(0, |length| u32::from_le_bytes(*length) as usize);
        if self.column.max_def_level() > 0 { size_of::<u32>() + stated } else { 0 }
    }
}

/// What an LZ4 block inflates to, which it does not state: the sum of its literals and matches.
fn lz4_length(mut block: &[u8]) -> Option<usize> {
    const LEAST_MATCH: usize = 4;
    let extended = |block: &mut &[u8], nibble: u8| {
        let mut length = usize::from(nibble);
        let mut goes_on = nibble == 0xf;
        while goes_on {
            let byte = *block.split_off_first()?;
            length += usize::from(byte);
            goes_on = byte == 0xff;
        }
        Some(length)
    };
    let mut total = 0;
    while let Some(&token) = block.split_off_first() {
        let literals = extended(&mut block, token >> 4)?;
        total += block.split_off(..literals)?.len();
        // The last sequence has no match, and so no offset.
        if block.split_off(..size_of::<u16>()).is_some() {
            total += LEAST_MATCH + extended(&mut block, token & 0xf)?;
        }
    }
    Some(total)
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(mut page) = self.stored.get_next_page()? else { return Ok(None) };
        match &mut page {
            Page::DictionaryPage { buf, num_values, .. } => {
                *buf = self.inflate(buf, 0)?;
                let count = *num_values as usize;
                if count > buf.len() {
                    return Err(refused("a dictionary is shorter than it says"));
                }
                let is_text =
                    matches!(self.column.physical_type(), Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY);
                let bytes_each = if is_text { size_of::<Bytes>() } else { size_of::<u64>() };
                self.allowance.take(count * bytes_each)?;
                self.memory.grow(count, bytes_each).map_err(ours)?;
            }
            Page::DataPage { buf, encoding, num_values, .. } => {
                *buf = self.inflate(buf, 0)?;
                let levels = self.length_of_levels(buf);
                self.make_plain(buf, encoding, levels, *num_values)?;
            }
            Page::DataPageV2 {
                buf,
                encoding,
                num_values,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed,
                ..
            } => {
                let levels = *def_levels_byte_len as usize + *rep_levels_byte_len as usize;
                if *is_compressed {
                    *buf = self.inflate(buf, levels)?;
                }
                self.make_plain(buf, encoding, levels, *num_values)?;
            }
        }
        Ok(Some(page))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.stored.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.stored.skip_next_page()
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
