package ldm

import (
	"context"
)

type Question = question

// Obey carries out another node's question.
func (p *Program) Obey(ctx context.Context, q *Question) error {
	_, err := p.obey(ctx, q)
	return err
}
