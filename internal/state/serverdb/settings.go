package serverdb

import "context"

// AuditedSettings returns the settings that decide rights, as the audit trail last knew them. It is empty before the
// first [DB.PutAuditedSettings].
func (db *DB) AuditedSettings(ctx context.Context) (map[string]string, error) {
	rows, err := queryAll(ctx, db, scanOverride, "SELECT key, value, '' FROM audited_settings")
	if err != nil {
		return nil, err
	}
	values := make(map[string]string)
	for _, row := range rows {
		values[row.Key] = row.Value
	}
	return values, nil
}

// PutAuditedSettings replaces all of the audited settings.
func (db *DB) PutAuditedSettings(ctx context.Context, values map[string]string) error {
	return db.Transact(ctx, func(tx *DB) error {
		if err := tx.exec(ctx, "DELETE FROM audited_settings"); err != nil {
			return err
		}
		for key, value := range values {
			if err := tx.exec(ctx, "INSERT INTO audited_settings VALUES (?, ?)", key, value); err != nil {
				return err
			}
		}
		return nil
	})
}
