// This module puts what is known of files and transfers into words.

/** @import {Entry} from "./engine.js" */

const SIZE_UNITS = ["B", "kB", "MB", "GB", "TB"];
const MINUTE = 60;
const HOUR = 3600;

/** These are the extensions of each type that has an icon in files.css. */
const EXTENSIONS = {
	archive: "7z apk bz2 deb gz iso jar rar rpm tar tgz xz zip zst",
	code: "bash c cc conf cpp cs css go h html ini java js json php py rb rs service sh sql toml ts xml yaml yml",
	image: "avif bmp gif heic ico jpeg jpg png svg tif tiff webp",
	media: "avi flac m4a mkv mov mp3 mp4 ogg opus wav webm",
	table: "csv db ods parquet sqlite tsv xls xlsx",
	text: "doc docx log md odt pdf rst rtf txt",
};

const TYPES = new Map(Object.entries(EXTENSIONS).flatMap(([type, list]) => list.split(" ").map((name) => [name, type])));

const thisYearFormat = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" });
const otherYearFormat = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

/**
 * Returns the class that gives an entry its icon.
 * @param {Entry} entry
 * @returns {string}
 */
export function typeOf(entry) {
	if (entry.folder) {
		return "folder";
	}
	if (entry.link) {
		return "link";
	}
	if (entry.special) {
		return "special";
	}
	return TYPES.get(extensionOf(entry.name).slice(1).toLowerCase()) ?? "file";
}

/**
 * Returns the end of a name from its last dot on, or "".
 * @param {string} name
 * @returns {string}
 */
export function extensionOf(name) {
	const dot = name.lastIndexOf(".");
	return dot > 0 ? name.slice(dot) : "";
}

/**
 * Writes a date of this year with its time, and any other with its year, as ls does.
 * @param {number} time is in milliseconds since 1970.
 * @returns {string}
 */
export function formatDate(time) {
	const isThisYear = new Date(time).getFullYear() === new Date().getFullYear();
	return (isThisYear ? thisYearFormat : otherYearFormat).format(time);
}

/**
 * @param {number} time is in milliseconds since 1970.
 * @returns {string}
 */
export function formatFullDate(time) {
	return new Date(time).toLocaleString(undefined, { dateStyle: "full", timeStyle: "long" });
}

/**
 * @param {number} mode
 * @returns {string}
 */
export function formatMode(mode) {
	return mode.toString(8).padStart(3, "0");
}

/**
 * Writes a size with three significant digits, such as "1.23 MB".
 * @param {number} bytes
 * @returns {string}
 */
export function formatSize(bytes) {
	const rounded = Number(Math.round(bytes).toPrecision(3));
	const thousands = Math.floor(Math.log10(Math.max(rounded, 1)) / 3);
	const unit = Math.min(thousands, SIZE_UNITS.length - 1);
	return `${rounded / 1000 ** unit} ${SIZE_UNITS[unit]}`;
}

/**
 * @param {number} seconds
 * @returns {string}
 */
export function formatDuration(seconds) {
	if (seconds < 1.5 * MINUTE) {
		return `${Math.ceil(seconds)} s`;
	}
	if (seconds < 1.5 * HOUR) {
		return `${Math.round(seconds / MINUTE)} min`;
	}
	return `${(seconds / HOUR).toFixed(1)} h`;
}
