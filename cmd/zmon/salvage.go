package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor/lifecycle"
)

func (z *zmon) salvageCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "salvage DIR",
		SuggestFor: []string{"repair", "fsck", "recover"},
		Short:      "Keep what can be read of a damaged data folder",
		Long: `Make the data folder DIR usable again after "zmon start" has refused it as damaged.
It says which bytes of which files it has passed over, and keeps a copy of the files as
they were, in a folder within DIR. A folder that is not damaged is left as it is.
No monitor may be using DIR.`,
		Example: "  zmon salvage /var/lib/zcom/data",
		Args:    operands(1, 1),
		RunE: z.action(func(_ context.Context, args []string) error {
			return lifecycle.Salvage(z.at, args[0], remark)
		}),
	}
}
