//! Inflates a column's pages. The library would trust the sizes that a file states, and those can lie.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

/// The bytes that all of a file's pages may still inflate to.
#[derive(Clone)]
pub struct Allowance(Arc<AtomicU64>);

impl Allowance {
    pub fn new(bytes: u64) -> Self {
        Self(Arc::new(bytes.into()))
    }

    fn left(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn is_spent(&self) -> bool {
        self.left() == 0
    }

    fn take(&self, bytes: u64) -> Result<()> {
        self.0.store(self.left().saturating_sub(bytes), Relaxed);
        if self.is_spent() { Err(refused("it is too large")) } else { Ok(()) }
    }
}

fn refused(cause: impl ToString) -> ParquetError {
    ParquetError::General(cause.to_string())
}

pub struct Pages {
    stored: SerializedPageReader<Bytes>,
    compression: Compression,
    allowance: Allowance,
}

impl Pages {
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
        let stored = SerializedPageReader::new(file.clone(), &as_stored, rows, None)?;
        Ok(Self { stored, compression: chunk.compression(), allowance: allowance.clone() })
    }

    fn inflate(&self, stored: &[u8]) -> Result<Vec<u8>> {
        let most = self.allowance.left();
        let streamed = |stream: &mut dyn Read| {
            let mut bytes = Vec::new();
            stream.take(most).read_to_end(&mut bytes).map(|_| bytes)
        };
        let bytes = match self.compression {
            _ if stored.is_empty() => Vec::new(),
            Compression::UNCOMPRESSED => stored.to_vec(),
            Compression::GZIP(_) => streamed(&mut flate2::read::MultiGzDecoder::new(stored))?,
            Compression::BROTLI(_) => streamed(&mut brotli_decompressor::Decompressor::new(stored, 4096))?,
            Compression::ZSTD(_) => {
                streamed(&mut ruzstd::decoding::StreamingDecoder::new(stored).map_err(refused)?)?
            }
            Compression::SNAPPY => {
                self.allowance.take(snap::raw::decompress_len(stored).map_err(refused)? as u64)?;
                return snap::raw::Decoder::new().decompress_vec(stored).map_err(refused);
            }
            Compression::LZ4_RAW => lz4(stored, most)?,
            // Hadoop's framing puts two sizes before the block; some writers leave it out.
            Compression::LZ4 => {
                lz4(stored.get(8..).unwrap_or_default(), most).or_else(|_| lz4(stored, most))?
            }
            Compression::LZO => {
                return Err(refused("LZO is not supported; use snappy, zstd, gzip, lz4 or brotli"));
            }
        };
        self.allowance.take(bytes.len() as u64).map(|()| bytes)
    }
}

/// A block does not state its size, so room is doubled until it fits. One that needs `most` fills it.
fn lz4(block: &[u8], most: u64) -> Result<Vec<u8>> {
    let mut room = 4 * block.len() + 64;
    loop {
        match lz4_flex::block::decompress(block, room.min(most as usize)) {
            Err(lz4_flex::block::DecompressError::OutputTooSmall { .. }) if (room as u64) < most => room *= 2,
            Err(lz4_flex::block::DecompressError::OutputTooSmall { .. }) => {
                return Ok(vec![0; most as usize]);
            }
            outcome => return outcome.map_err(refused),
        }
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(mut page) = self.stored.get_next_page()? else { return Ok(None) };
        // Their decoders set aside room for a count that is inside the page, where it cannot be checked.
        if matches!(page.encoding(), Encoding::DELTA_BYTE_ARRAY | Encoding::DELTA_LENGTH_BYTE_ARRAY) {
            return Err(refused(
                "text in a delta encoding is not supported; write it plain or with a dictionary",
            ));
        }
        match &mut page {
            Page::DataPage { buf, .. } => *buf = self.inflate(buf)?.into(),
            Page::DictionaryPage { buf, num_values, .. } => {
                *buf = self.inflate(buf)?.into();
                if *num_values as usize > buf.len() {
                    return Err(refused("a dictionary is shorter than it says"));
                }
                self.allowance.take(u64::from(*num_values) * size_of::<u64>() as u64)?;
            }
            Page::DataPageV2 {
                buf, def_levels_byte_len, rep_levels_byte_len, is_compressed: true, ..
            } => {
                let levels = *def_levels_byte_len as usize + *rep_levels_byte_len as usize;
                let (levels, values) =
                    buf.split_at_checked(levels).ok_or_else(|| refused("a page is cut short"))?;
                *buf = [levels, &self.inflate(values)?].concat().into();
            }
            Page::DataPageV2 { .. } => {}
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
